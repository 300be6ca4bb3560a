import { SqlClient } from "@effect/sql/SqlClient"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import { Delivery, Handler, Payload, Tx } from "millrace"

const items = pgTable("items", {
  queue: text().notNull(),
  n: integer().notNull(),
  delivery: integer(),
  entry: text(),
  version: text()
})

const Item = Schema.Struct({
  n: Schema.Int,
  act: Schema.optional(Schema.Literal("fail", "emit")),
  /** The first delivery fails, and the second is due this much later. */
  againMs: Schema.optional(Schema.Int),
  /** Where a worker that was started with STALL gets no further. */
  stall: Schema.optional(Schema.Literal("before commit", "after commit"))
})

const { VERSION: version, STALL } = process.env

export default Handler.make({
  models: { items },
  payload: Payload.json(Item),
  process: Effect.fnUntraced(function* ({ n, act, againMs, stall }) {
    const { queue, count: delivery, entryId } = yield* Delivery
    yield* Tx.add(items, { queue, n, delivery, entry: entryId ?? null, version })
    if (act === "fail") yield* Effect.fail(new Error(`Item ${n} is not wanted`))
    if (act === "emit") yield* Tx.emit("emitted", `${queue} ${n}`)
    if (againMs !== undefined && delivery === 1) yield* Effect.fail({ againMs })
    if (!STALL) return
    if (stall === "after commit") yield* Tx.afterCommit(Effect.never)
    // Conflicts halve the transactions, so the records before this one commit.
    if (stall === "before commit") yield* (yield* SqlClient)`DO 'BEGIN RAISE serialization_failure; END'`
  }),
  retry: Schedule.spaced("20 millis"),
  redeliver: {
    while: (error) => error.againMs !== undefined,
    schedule: Schedule.addDelay(Schedule.identity(), (error) => error.againMs)
  }
})
