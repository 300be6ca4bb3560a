import { appendFileSync } from "node:fs"
import { doublePrecision, integer, pgTable, serial, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import { Delivery, Handler, Payload, Tx } from "millrace"
import { MAX_REDELIVERIES, REDELIVERY_MS, type Visit } from "../steps.ts"
import { queues } from "../workload.ts"

const steps = pgTable("steps", {
  id: serial(),
  n: integer().notNull(),
  key: text().notNull(),
  count: integer().notNull(),
  atMs: doublePrecision("at_ms").notNull()
})

const Step = Schema.Struct({
  n: Schema.Int,
  fate: Schema.String,
  key: Schema.String,
  busy: Schema.Int,
  callMs: Schema.Int,
  reminders: Schema.Int,
  delayMs: Schema.Int,
  asTime: Schema.Boolean,
  padding: Schema.Int
})
export type Step = typeof Step.Type

export class Busy extends Error {}

/** One short write, which outlives a killed worker and does not mix with another's. */
export const journal = (visit: Visit): void =>
  appendFileSync(String(process.env.CHAOS_JOURNAL), `${JSON.stringify(visit)}\n`)

/** All that the handler with `prepare` shares with this one. */
export const keyed = {
  payload: Payload.json(Step),
  key: ({ key }: Step) => key,
  process: Effect.fnUntraced(function* ({ n, fate, key, busy, reminders, delayMs, asTime, padding }: Step) {
    const { count, id } = yield* Delivery
    const atMs = Date.now()
    journal({ n, count, id, atMs })
    const due = asTime ? { at: atMs + delayMs } : { delay: delayMs }
    for (let i = 0; i < reminders; i++) yield* Tx.emit(queues.reminders, `${n}${" ".repeat(padding)}`, undefined, due)
    yield* Tx.add(steps, { n: fate === "refused" ? -1 : n, key, count, atMs })
    if (count <= busy) yield* Effect.fail(new Busy("This delivery is meant to fail, after its writes"))
    if (fate === "failed") yield* Effect.fail(new Error("This record is meant to fail, after its writes"))
  }),
  redeliver: {
    while: (error: unknown) => error instanceof Busy,
    schedule: Schedule.intersect(Schedule.spaced(REDELIVERY_MS), Schedule.recurs(MAX_REDELIVERIES))
  }
}

export default Handler.make({ ...keyed, models: { steps } })
