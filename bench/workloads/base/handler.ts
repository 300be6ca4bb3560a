import { pgTable } from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { readingColumns } from "./columns.ts"
import { Reading } from "./schema.ts"

const readings = pgTable("readings", readingColumns())

export default Handler.make({
  models: { readings },
  payload: Payload.json(Reading),
  process: (reading) => Tx.add(readings, reading)
})
