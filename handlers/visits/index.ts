import { bigserial, pgTable, text, timestamp } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

export const visits = pgTable("visits", {
  id: bigserial({ mode: "number" }).primaryKey(),
  page: text().notNull(),
  at: timestamp({ withTimezone: true, mode: "string" }).notNull()
})

export default Handler.make({
  models: { visits },
  payload: Payload.json(Schema.Struct({ page: Schema.String, at: Payload.Timestamp })),
  process: (visit) => Tx.add(visits, visit)
})
