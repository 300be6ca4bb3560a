import { bigserial, integer, pgTable, text, timestamp } from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { Parcel } from "./schema.ts"

const parcels = pgTable("parcels", {
  id: bigserial({ mode: "number" }).primaryKey(),
  seq: integer().notNull(),
  status: text().notNull(),
  at: timestamp({ withTimezone: true }).notNull(),
  carrier: text(),
  due: timestamp({ withTimezone: true }),
  note: text(),
  items: integer().notNull()
})

export default Handler.make({
  models: { parcels },
  payload: Payload.json(Parcel),
  process: (parcel) => Tx.add(parcels, parcel)
})
