import {
  bigint,
  bigserial,
  boolean,
  doublePrecision,
  integer,
  jsonb,
  numeric,
  pgTable,
  smallint,
  text,
  timestamp,
  uuid
} from "drizzle-orm/pg-core"
import { Handler, Payload, Tx } from "millrace"
import { rowOf } from "./row.ts"
import { Sale } from "./schema.ts"

const sales = pgTable("sales", {
  id: bigserial({ mode: "number" }).primaryKey(),
  seq: integer().notNull(),
  uuid: uuid().notNull(),
  account: bigint({ mode: "bigint" }).notNull(),
  channel: text().notNull(),
  placed_at: timestamp({ withTimezone: true, mode: "string" }).notNull(),
  paid_at: timestamp({ withTimezone: true, mode: "string" }),
  currency: text().notNull(),
  total: numeric({ precision: 12, scale: 2 }).notNull(),
  tax: numeric({ precision: 12, scale: 2 }).notNull(),
  discount: doublePrecision().notNull(),
  coupon: text(),
  is_gift: boolean().notNull(),
  risk: doublePrecision().notNull(),
  customer_uuid: uuid().notNull(),
  customer_name: text().notNull(),
  customer_email: text().notNull(),
  customer_visits: integer().notNull(),
  customer_is_member: boolean().notNull(),
  street: text().notNull(),
  city: text().notNull(),
  postcode: text().notNull(),
  country: text().notNull(),
  latitude: doublePrecision().notNull(),
  longitude: doublePrecision().notNull(),
  weight_grams: integer().notNull(),
  shipping_days: smallint().notNull(),
  is_express: boolean().notNull(),
  lines: jsonb().notNull(),
  context: jsonb().notNull()
})

export default Handler.make({
  models: { sales },
  payload: Payload.json(Sale),
  process: (sale) => Tx.add(sales, rowOf(sale))
})
