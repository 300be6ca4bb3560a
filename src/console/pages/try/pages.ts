import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { preview } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { withLineFeeds } from "../../form/typed.ts"
import { card, empty, notice } from "../../view/parts.ts"
import { notTried, runTrial, WHAT_A_TRIAL_DOES } from "../record/trial.ts"
import { type BuiltInPage, findQueue, Site } from "../site/site.ts"
import { toRecord } from "./record.ts"
import { type Entry, entryForm } from "./view.ts"

const INTRODUCTION = card(undefined, empty("See what a record would do", WHAT_A_TRIAL_DOES))

const READ_ONLY = notice(
  "warn",
  "You are signed in as a read-only user, so you cannot try a record: what a handler does outside the database is not rolled back."
)

const show = Effect.fnUntraced(function* (entry: Entry, result: Content, status: number) {
  const visit = yield* CurrentVisit
  const names = (yield* Site).queues.map(({ queue }) => queue.name)
  return preview(
    { title: "Try a record", status },
    names.length === 0
      ? card(undefined, empty("No queues", "A record is tried on a queue's handler. Add a queue to the config file."))
      : [
          visit.user.readOnly && READ_ONLY,
          html`<div class="try">${entryForm(visit, names, entry)}<div class="trial">${result}</div></div>`
        ]
  )
})

const formPage = Page.get("/try", ({ query }) =>
  Effect.gen(function* () {
    const queue = query.get("queue") ?? ""
    if (queue !== "") yield* findQueue(queue)
    return yield* show({ queue, text: "", format: "text" }, INTRODUCTION, 200)
  })
)

const trialPage = Page.post("/try", ({ query, body }) =>
  Effect.gen(function* () {
    const entry: Entry = {
      queue: body.get("queue") ?? query.get("queue") ?? "",
      text: withLineFeeds(body.get("record") ?? ""),
      format: body.get("format") === "hex" ? "hex" : "text"
    }
    const record = toRecord(entry.text, entry.format)
    if (Either.isLeft(record)) return yield* show({ ...entry, error: record.left }, INTRODUCTION, 422)
    // The router's own error page would lose what was typed.
    const queue = yield* Effect.either(findQueue(entry.queue))
    const { report, status } = Either.isLeft(queue) ? notTried(queue.left) : yield* runTrial(queue.right, record.right)
    return yield* show(entry, report, status)
  })
)

export const tryPages: ReadonlyArray<BuiltInPage> = [formPage, trialPage]
