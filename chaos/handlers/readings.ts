import { SqlClient } from "@effect/sql"
import { sql } from "drizzle-orm"
import { date, integer, pgTable, serial } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const readings = pgTable("readings", {
  id: serial(),
  n: integer().notNull(),
  day: date().notNull(),
  scale: integer().notNull()
})
const sightings = pgTable("sightings", { sensor: integer().notNull().unique(), times: integer().notNull() })
const addUp = { target: sightings.sensor, set: { times: sql`${sightings.times} + excluded.times` } }

const Reading = Schema.Struct({
  n: Schema.Int,
  sensor: Schema.Int,
  day: Schema.String,
  table: Schema.String,
  column: Schema.String
})

export default Handler.make({
  models: { readings, sightings },
  payload: Payload.json(Reading),
  process: Effect.fnUntraced(function* ({ n, sensor, day, table, column }: typeof Reading.Type) {
    const client = yield* SqlClient.SqlClient
    yield* Tx.upsert(sightings, { sensor, times: 1 }, addUp)
    // No model has this table, so nothing but the failure of this statement says that it is gone.
    const [found] = yield* client<{ value: number }>`
      SELECT ${client(column)} AS value FROM ${client(table)} WHERE id = ${sensor}`
    yield* Tx.add(readings, { n, day, scale: found?.value ?? 0 })
  })
})
