import * as Effect from "effect/Effect"
import { counted, formatCount } from "../../../harness/text.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import { order, orders, reasonCount } from "../../workloads/console/workload.ts"
import { linkIn, type Time } from "./timing.ts"

export const letterList: string = `/dead-letters/${orders.queue}`

const pageSize = 50

/** The pages of the queue and its dead letters, once the console has indexed them. */
export const timeQueuePages = (time: Time, letters: number): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const total = formatCount(letters)
    yield* time({ name: "Queues", address: "/", shows: ["<h1>Queues</h1>", total] })
    yield* time({ name: "One queue", address: `/queues/${orders.queue}`, shows: ["<h1>orders</h1>", total] })

    const first = yield* time({
      name: "Dead letters: groups and first page",
      address: letterList,
      shows: [counted(reasonCount, "reason"), `1–${pageSize} of ${total}<`]
    })
    yield* time({
      name: "Dead letters: last page",
      address: `${letterList}?page=${Math.ceil(letters / pageSize)}`,
      shows: [`–${total} of ${total}<`]
    })
    yield* time({
      name: "Dead letters: one group",
      address: yield* linkIn(first, /href="([^"]*\?group=[^"]*)"/),
      shows: [`1–${pageSize} of ${formatCount(Math.ceil(letters / reasonCount))}<`]
    })
    yield* time({ name: "Dead letters: search, all match", address: `${letterList}?q=new-`, shows: [`of ${total}<`] })
    const reference = `NEW-${reasonCount}-X`
    const found = yield* time({
      name: "Dead letters: search, one matches",
      address: `${letterList}?q=${reference}`,
      shows: ["1–1 of 1<"]
    })
    const letter = yield* linkIn(found, /href="([^"?]*\/letters\/[\w-]+)/)
    yield* time({ name: "One dead letter", address: letter, shows: ["<h1>Dead letter</h1>", reference] })
    yield* time({ name: "Its edit form", address: `${letter}/edit`, shows: ["Save and replay", reference] })
    yield* time({
      name: "Confirmation to drop all",
      address: `${letterList}/drop`,
      fields: { through: yield* linkIn(first, /name="through" value="(\d+)"/) },
      shows: [`<h1>Drop ${total} dead letters?</h1>`]
    })

    yield* time({ name: "Try: form", address: "/try", shows: ["Try it"] })
    yield* time({
      name: "Try: a record",
      address: "/try",
      fields: { queue: orders.queue, record: JSON.stringify(order(1)) },
      shows: ["The record would be stored."]
    })
  })
