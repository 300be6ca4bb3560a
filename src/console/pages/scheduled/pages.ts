import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { inTime } from "../../../http/deadline.ts"
import type { RedisError } from "../../../redis/connection.ts"
import type { QueueRef } from "../../../redis/keys.ts"
import {
  findScheduled,
  isScheduledId,
  isSeen,
  readScheduled,
  type ScheduledRecord,
  surveyScheduled
} from "../../../source/operate/scheduled-list.ts"
import { type Choice, type Fate, takeScheduled } from "../../../source/operate/scheduled-take.ts"
import * as Page from "../../core/page.ts"
import { type Reply, redirect } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { figure } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { late } from "../queues/watch.ts"
import { findQueue, Site } from "../site/site.ts"
import { addressOf, confirmationView, countOf, listView, type Place } from "./view.ts"

type ScheduledPage = Page.Page<Site | CurrentVisit>

const PAGE_SIZE = 50
const EXAMPLES = 5
const PREVIEW_BYTES = 2_048

const DONE = { "run-now": "Queued", cancel: "Cancelled" }

const placeOf = (queue: string, query: URLSearchParams): Place => ({
  queue,
  from: query.getAll("from").find(isScheduledId)
})

const collect = (records: Stream.Stream<ScheduledRecord, RedisError>) =>
  Effect.map(Stream.runCollect(records), Chunk.toReadonlyArray)

const listPage: ScheduledPage = Page.get("/queues/:queue/scheduled", ({ params, query }) =>
  Effect.gen(function* () {
    const [{ redis }, visit, { queue }] = yield* Effect.all([Site, CurrentVisit, findQueue(params.queue)])
    const place = placeOf(queue.name, query)
    const { from } = place
    const survey = yield* inTime(surveyScheduled(redis, queue, from, PAGE_SIZE), late)
    const found = yield* collect(readScheduled(redis, queue, { from, limit: PAGE_SIZE + 1, maxBytes: PREVIEW_BYTES }))
    // All from here on have gone.
    if (found.length === 0 && survey.previous) return redirect(addressOf({ ...place, from: survey.previous }))
    return listView(visit, place, survey, found.slice(0, PAGE_SIZE), found[PAGE_SIZE]?.id)
  })
)

/** By a row's own button, by ticks, or all. With how many the user meant. */
const readChoice = (body: URLSearchParams): readonly [Choice, meant: number] | undefined => {
  const [seen, count] = [body.get("seen") ?? "", body.get("count") ?? ""]
  if (isSeen(seen) && /^[1-9]\d{0,9}$/.test(count)) return [{ seen }, Number(count)]
  const ids = [...new Set(body.getAll(body.has("only") ? "only" : "record"))].filter(isScheduledId)
  return ids.length === 0 ? undefined : [{ ids }, ids.length]
}

const refuse = (place: Place, message: string): Reply => redirect(addressOf(place), { message, tone: "bad" })

const allGone = (place: Place, meant: number): Reply =>
  refuse(place, `Nothing was changed this time: ${meant === 1 ? "that record is" : "those records are"} already gone.`)

const ask = (queue: QueueRef, place: Place, fate: Fate, choice: Choice, meant: number) =>
  Effect.gen(function* () {
    const [{ redis }, visit] = yield* Effect.all([Site, CurrentVisit])
    const { total, nowMs } = yield* inTime(surveyScheduled(redis, queue), late)
    const found = yield* collect(
      "ids" in choice
        ? findScheduled(redis, queue, choice.ids, PREVIEW_BYTES)
        : readScheduled(redis, queue, { limit: EXAMPLES, maxBytes: PREVIEW_BYTES, seen: choice.seen })
    )
    if (found.length === 0) return allGone(place, meant)
    const count = "ids" in choice || found.length < EXAMPLES ? found.length : Math.min(meant, total)
    const fields =
      "ids" in choice
        ? found.map(({ id }) => ["record", id] as const)
        : Object.entries({ seen: choice.seen, count: String(count) })
    return confirmationView(visit, place, { fate, count, examples: found.slice(0, EXAMPLES), nowMs, fields })
  })

const actionPage = (fate: Fate): ScheduledPage =>
  Page.post(`/queues/:queue/scheduled/${fate}`, ({ params, query, body }) =>
    Effect.gen(function* () {
      const [{ redis }, { queue }] = yield* Effect.all([Site, findQueue(params.queue)])
      const place = placeOf(queue.name, query)
      const [choice, meant = 0] = readChoice(body) ?? []
      if (choice === undefined) return refuse(place, `Tick the records to ${fate === "cancel" ? fate : "run"} first.`)
      const needsConsent = fate === "cancel" || "seen" in choice
      if (needsConsent && !body.has("confirmed")) return yield* ask(queue, place, fate, choice, meant)

      const taken = yield* Effect.either(takeScheduled(redis, queue, choice, fate))
      if (taken._tag === "Left") {
        const before = taken.left.count > 0 ? `${DONE[fate]} ${countOf(taken.left.count)} for certain. ` : ""
        return refuse(place, `${before}${describeRedisError(taken.left)} Look at what is left before you try again.`)
      }
      if (taken.right === 0) return allGone(place, meant)
      const gone = meant - taken.right
      const rest = gone > 0 ? ` ${figure(gone)} ${gone === 1 ? "was" : "were"} already gone.` : ""
      return redirect(addressOf(place), { message: `${DONE[fate]} ${countOf(taken.right)}.${rest}` })
    })
  )

export const scheduledPages: ReadonlyArray<ScheduledPage> = [listPage, actionPage("run-now"), actionPage("cancel")]
