import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { ConnectionLost, classify, describeError, isServerError, unwrap } from "../../../postgres/failure.ts"
import { RedisError } from "../../../redis/connection.ts"
import { html } from "../../core/html.ts"
import { PageError, page, type Reply } from "../../core/reply.ts"
import { addressOf, type Visit } from "../../core/request.ts"
import { notice } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { unsentForm } from "../../view/unsent.ts"

type Problem = Pick<PageError, "status" | "message">

const TITLES: Readonly<Record<number, string>> = { 403: "Not allowed", 404: "Not found", 503: "Unavailable" }

/** Says why a page failed. After a POST it keeps what was typed, and if the fault was not the form's, can send it again. */
export const problemPage = (cause: Cause.Cause<unknown>, visit: Visit): Effect.Effect<Reply> =>
  Effect.map(explain(cause, visit), ({ status, message }) => {
    const form = { address: addressOf(visit), fields: visit.body }
    return page({ title: TITLES[status] ?? (status < 500 ? "That did not work" : "Something went wrong"), status }, [
      notice(status < 500 ? "warn" : "bad", message),
      visit.method === "POST" && unsentForm(form, status < 500 ? undefined : visit.csrfToken),
      html`<p><a href="/">Back to the queues</a></p>`
    ])
  })

const explain = (cause: Cause.Cause<unknown>, visit: Visit): Effect.Effect<Problem> => {
  const errors = [...unwrap(cause)]
  const known = errors.find((error) => error instanceof PageError)
  if (known !== undefined) return Effect.succeed(known)
  const unsure = visit.method === "POST" ? " The change may or may not have been made." : ""
  const unavailable = (sentence: string) => Effect.succeed({ status: 503, message: sentence + unsure })
  const redis = errors.find((error) => error instanceof RedisError)
  if (redis !== undefined) return unavailable(describeRedisError(redis))
  const outage = errors.find((it) => (it instanceof ConnectionLost || isServerError(it)) && classify(it) === "outage")
  if (outage !== undefined)
    return unavailable(`PostgreSQL is unavailable: ${describeError(outage).replace(/\.$/, "")}.`)
  const missing = errors.find((it) => isServerError(it) && (it.code === "42P01" || it.code === "42703"))
  if (missing !== undefined) {
    return Effect.succeed({
      status: 503,
      message: `PostgreSQL says: ${describeError(missing)}. Run: millrace migratedb`
    })
  }
  return Effect.as(Effect.logError(`${visit.method} ${visit.path} failed`, cause), {
    status: 500,
    message: "This page failed. The console's log says why."
  })
}
