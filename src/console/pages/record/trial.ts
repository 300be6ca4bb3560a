import * as Effect from "effect/Effect"
import { describeTime, describeVerdict, describeWork } from "../../../batch/trial/text.ts"
import { type Trial, tryRecord, type Verdict } from "../../../batch/trial/try.ts"
import { pingDatabase } from "../../../postgres/direct.ts"
import { describeError } from "../../../postgres/failure.ts"
import { escapeLines } from "../../../terminal/escape.ts"
import { Database } from "../../../transaction/database.ts"
import { type Content, html } from "../../core/html.ts"
import { PageError } from "../../core/reply.ts"
import { card, counted, figure, notice, type Tone } from "../../view/parts.ts"
import type { SiteQueue } from "../site/site.ts"
import { showPath } from "./paths.ts"
import { type Problem, problemsAt } from "./problem.ts"
import { traceFailure } from "./trace.ts"

/** What trying a record gave, or why it could not be tried. */
export interface Tried {
  readonly status: number
  readonly report: Content
  /** At the record's fields, as far as they are known. */
  readonly problems: ReadonlyArray<Problem>
}

export const WHAT_A_TRIAL_DOES =
  "A trial runs the handler in a transaction that is rolled back, and nothing is pushed. What the handler does outside the database does happen."

const WAIT_SECONDS = 5

/** Somebody is waiting, so a silent server is not given the minutes that a worker would. */
const expectDatabase = Effect.flatMap(Database, ({ server }) => pingDatabase(server)).pipe(
  Effect.disconnect,
  Effect.timeoutFail({ duration: WAIT_SECONDS * 1000, onTimeout: () => `no answer in ${WAIT_SECONDS} s` }),
  Effect.mapError((why) => new PageError({ status: 503, message: `PostgreSQL is unavailable: ${describeError(why)}` }))
)

/** Runs a queue's handler on a record, and rolls back. */
export const runTrial = ({ queue, handler, bound }: SiteQueue, record: Buffer): Effect.Effect<Tried, never, Database> =>
  Effect.gen(function* () {
    if (record.length > queue.maxRecordBytes) {
      const message = `It is larger than max_record_bytes, ${figure(queue.maxRecordBytes)}, so it would become a dead letter unread.`
      return yield* new PageError({ status: 422, message })
    }
    yield* expectDatabase
    const trial = yield* Effect.mapError(
      tryRecord((yield* Database).server, yield* bound, record),
      ({ message }) => new PageError({ status: 503, message })
    )
    const reason = "reason" in trial.verdict ? trial.verdict.reason : undefined
    const problems = problemsAt(yield* traceFailure(handler, record, reason), reason)
    return { status: 200, report: report(trial, record, problems), problems }
  }).pipe(Effect.catchAll((error) => Effect.succeed(notTried(error))))

export const notTried = ({ status, message }: PageError): Tried => ({
  status,
  report: notice("bad", html`<strong>Cannot try the record.</strong><pre>${message}</pre>`),
  problems: []
})

const TONES: Readonly<Record<Verdict["_tag"], Tone>> = {
  Stored: "good",
  Duplicate: "plain",
  Redelivered: "warn",
  DeadLetter: "bad"
}

/** Control characters are spelled out, as on the command line, since they are often what is being looked for. */
const shown = (items: ReadonlyArray<string>): string => items.flatMap(escapeLines).join("\n")

const report = (trial: Trial, record: Buffer, problems: ReadonlyArray<Problem>): Content => {
  const verdict = describeVerdict(trial.verdict)
  const fields = problems.map(({ path = [] }) => showPath(path))
  return [
    notice(
      TONES[trial.verdict._tag],
      html`<strong>${verdict.title}</strong>${verdict.items.length > 0 && html`<pre>${shown(verdict.items)}</pre>`}
        ${fields.length > 0 && html`<p>At fault: <code>${fields.join(", ")}</code></p>`}
        <p>${counted(record.length, "byte")}. ${describeTime(trial)}</p>`
    ),
    describeWork(trial).map(({ title, items }) => card(title, html`<pre class="code">${shown(items)}</pre>`))
  ]
}
