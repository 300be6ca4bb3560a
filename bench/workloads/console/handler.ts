import { bigint, bigserial, index, integer, numeric, pgTable, primaryKey, text, timestamp } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const customers = pgTable("customers", { id: bigint({ mode: "number" }).primaryKey(), name: text().notNull() })

const tags = pgTable("tags", { id: integer().primaryKey(), name: text().notNull() })

const orders = pgTable(
  "orders",
  {
    id: bigserial({ mode: "number" }).primaryKey(),
    reference: text().notNull(),
    customer: bigint({ mode: "number" })
      .notNull()
      .references(() => customers.id),
    amount: numeric({ precision: 12, scale: 2, mode: "number" }).notNull(),
    note: text(),
    placed: timestamp({ withTimezone: true, mode: "string" }).notNull()
  },
  ({ placed }) => [index().on(placed)]
)

const orderTags = pgTable(
  "order_tags",
  {
    orderId: bigint("order_id", { mode: "number" })
      .notNull()
      .references(() => orders.id, { onDelete: "cascade" }),
    tagId: integer("tag_id")
      .notNull()
      .references(() => tags.id)
  },
  ({ orderId, tagId }) => [primaryKey({ columns: [orderId, tagId] })]
)

export default Handler.make({
  models: { customers, tags, orders, orderTags },
  payload: Payload.json(
    Schema.Struct({ reference: Schema.String, customer: Schema.Int, amount: Schema.Number, placed: Payload.Timestamp })
  ),
  process: (order) => Tx.add(orders, order)
})
