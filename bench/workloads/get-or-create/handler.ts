import { integer, pgTable, serial, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { readingColumns } from "../base/columns.ts"
import { Reading } from "../base/schema.ts"

const devices = pgTable("devices", { id: serial().primaryKey(), device: text().notNull().unique() })
const { device: _, ...columns } = readingColumns()
const readings = pgTable("readings", { ...columns, deviceId: integer("device_id").notNull() })

export default Handler.make({
  models: { devices, readings },
  payload: Payload.json(Reading),
  process: Effect.fnUntraced(function* ({ seq, name, device, value, at }) {
    const { id } = yield* Tx.getOrCreate(devices, { device }, { target: devices.device })
    yield* Tx.add(readings, { seq, name, deviceId: id, value, at })
  })
})
