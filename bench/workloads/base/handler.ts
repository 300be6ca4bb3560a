import { bigserial, doublePrecision, integer, pgTable, text, timestamp } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const readings = pgTable("readings", {
  id: bigserial({ mode: "number" }).primaryKey(),
  seq: integer().notNull(),
  name: text().notNull(),
  device: text().notNull(),
  value: doublePrecision().notNull(),
  at: timestamp({ withTimezone: true, mode: "string" }).notNull()
})

const Reading = Schema.Struct({
  seq: Schema.Int,
  name: Schema.String,
  device: Schema.String,
  value: Schema.Number,
  at: Payload.Timestamp
})

export default Handler.make({
  models: { readings },
  payload: Payload.json(Reading),
  process: (reading) => Tx.add(readings, reading)
})
