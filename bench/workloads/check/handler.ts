import { sql } from "drizzle-orm"
import { check, pgTable } from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { readingColumns } from "../base/columns.ts"
import { Reading } from "../base/schema.ts"

const readings = pgTable("readings", readingColumns(), () => [check("readings_value_check", sql`value >= 0`)])

export default Handler.make({
  models: { readings },
  payload: Payload.json(Reading),
  process: (reading) => Tx.add(readings, reading)
})
