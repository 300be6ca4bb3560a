import { sql } from "drizzle-orm"
import { bigint, integer, pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"
import { queues } from "../workload.ts"

const events = pgTable("events", { n: integer().notNull(), amount: integer().notNull() })
const totals = pgTable("totals", { hot: integer().primaryKey(), total: bigint({ mode: "number" }).notNull() })
const addUp = { target: totals.hot, set: { total: sql`${totals.total} + excluded.total` } }

const Event = Schema.Struct({
  n: Schema.Int,
  amount: Schema.Int,
  hot: Schema.NullOr(Schema.Int),
  emits: Schema.Boolean,
  fails: Schema.Boolean
})

export default Handler.make({
  models: { events, totals },
  payload: Payload.json(Event),
  process: Effect.fnUntraced(function* ({ n, amount, hot, emits, fails }: typeof Event.Type) {
    if (hot !== null) yield* Tx.upsert(totals, { hot, total: amount }, addUp)
    if (emits) yield* Tx.emit(queues.echoes, JSON.stringify({ n }))
    yield* Tx.add(events, { n, amount })
    if (fails) yield* Effect.fail(new Error("This record is meant to fail, after its writes"))
  })
})
