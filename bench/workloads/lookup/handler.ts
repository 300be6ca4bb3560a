import { sql } from "drizzle-orm"
import { check, integer, pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { deviceColumns, readingColumns } from "../base/columns.ts"
import { Reading } from "../base/schema.ts"

const devices = pgTable("devices", deviceColumns())
const readings = pgTable("readings", { ...readingColumns(), site: integer().notNull() }, () => [
  check("readings_value_check", sql`value >= 0`)
])

export default Handler.make({
  models: { devices, readings },
  payload: Payload.json(Reading),
  process: Effect.fnUntraced(function* (reading) {
    const device = yield* Tx.find(devices, { device: reading.device })
    if (device === undefined) return yield* Effect.fail(new Error(`There is no device ${reading.device}`))
    yield* Tx.add(readings, { ...reading, site: device.site })
  })
})
