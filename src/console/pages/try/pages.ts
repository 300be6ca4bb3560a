import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { tryRecord } from "../../../batch/trial/try.ts"
import type { Shared } from "../../../handler/handler.ts"
import { Database } from "../../../transaction/database.ts"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { PageError, page } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { withLineFeeds } from "../../form/typed.ts"
import { card, empty, notice } from "../../view/parts.ts"
import { Watch } from "../queues/watch.ts"
import { findQueue, Site } from "../site/site.ts"
import { toRecord } from "./record.ts"
import { type Entry, entryForm, trialReport } from "./view.ts"

const TITLE = "Try a record"

const show = Effect.fnUntraced(function* (entry: Entry, result: Content, status: number) {
  const names = (yield* Site).queues.map(({ queue }) => queue.name)
  const form = entryForm(yield* CurrentVisit, names, entry)
  return page(
    { title: TITLE, status },
    names.length === 0
      ? card(undefined, empty("No queues", "A record is tried on a queue's handler. Add a queue to the config file."))
      : html`<div class="try">${form}<div class="trial">${result}</div></div>`
  )
})

const INTRODUCTION = card(
  undefined,
  empty(
    "See what a record would do",
    "Its handler runs in a transaction that is rolled back, and nothing is pushed. What the handler does outside the database does happen."
  )
)

const formPage = Page.get("/try", ({ query }) =>
  Effect.gen(function* () {
    const queue = query.get("queue") ?? ""
    if (queue !== "") yield* findQueue(queue)
    return yield* show({ queue, text: "", format: "text" }, INTRODUCTION, 200)
  })
)

const run = Effect.fnUntraced(function* (entry: Entry) {
  const { queue, bound } = yield* findQueue(entry.queue)
  const record = yield* Either.mapLeft(
    toRecord(entry.text, entry.format),
    (message) => new PageError({ status: 422, message })
  )
  if (record.length > queue.maxRecordBytes) {
    const message = `It is larger than max_record_bytes, ${queue.maxRecordBytes}, so it would become a dead letter unread.`
    return yield* new PageError({ status: 422, message })
  }
  const database = yield* (yield* Watch).database
  if (database._tag === "Down")
    return yield* new PageError({ status: 503, message: `PostgreSQL is unavailable: ${database.message}` })
  const trial = yield* Effect.mapError(
    tryRecord((yield* Database).server, yield* bound, record),
    ({ message }) => new PageError({ status: 503, message })
  )
  return trialReport(trial, record)
})

const trialPage = Page.post("/try", ({ query, body }) => {
  const entry: Entry = {
    queue: body.get("queue") ?? query.get("queue") ?? "",
    text: withLineFeeds(body.get("record") ?? ""),
    format: body.get("format") === "hex" ? "hex" : "text"
  }
  // The router's own error page would lose what was typed.
  return Effect.matchEffect(run(entry), {
    onSuccess: (report) => show(entry, report, 200),
    onFailure: ({ status, message }) =>
      show(entry, notice("bad", html`<strong>Cannot try the record.</strong><pre>${message}</pre>`), status)
  })
})

export const tryPages: ReadonlyArray<Page.Page<Site | CurrentVisit | Shared | Watch>> = [formPage, trialPage]
