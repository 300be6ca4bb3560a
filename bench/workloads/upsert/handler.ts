import { sql } from "drizzle-orm"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { Count } from "./schema.ts"

const totals = pgTable("totals", { page: text().primaryKey(), views: integer().notNull() })
const addViews = { views: sql`${totals.views} + excluded.views` }

export default Handler.make({
  models: { totals },
  payload: Payload.json(Count),
  process: (count) => Tx.upsert(totals, count, { target: totals.page, set: addViews })
})
