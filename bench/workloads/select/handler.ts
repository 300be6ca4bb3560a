import { SqlClient } from "@effect/sql/SqlClient"
import { integer, pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { deviceColumns, readingColumns } from "../base/columns.ts"
import { Reading } from "../base/schema.ts"

const devices = pgTable("devices", deviceColumns())
const readings = pgTable("readings", { ...readingColumns(), site: integer().notNull() })

export default Handler.make({
  models: { devices, readings },
  payload: Payload.json(Reading),
  process: Effect.fnUntraced(function* (reading) {
    const sql = yield* SqlClient
    const [device] = yield* sql<{ site: number }>`SELECT site FROM devices WHERE device = ${reading.device}`
    const { site } = yield* Effect.fromNullable(device)
    yield* Tx.add(readings, { ...reading, site })
  })
})
