import { pgTable, text } from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { deviceColumns, readingColumns } from "../base/columns.ts"
import { Reading } from "../base/schema.ts"

const devices = pgTable("devices", deviceColumns())
const readings = pgTable("readings", {
  ...readingColumns(),
  device: text()
    .notNull()
    .references(() => devices.device)
})

export default Handler.make({
  models: { devices, readings },
  payload: Payload.json(Reading),
  process: (reading) => Tx.add(readings, reading)
})
