import { bigint, bigserial, index, integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { Order } from "./schema.ts"

const orders = pgTable("orders", { id: bigint({ mode: "number" }).primaryKey(), customer: text().notNull() })
const lines = pgTable(
  "lines",
  {
    id: bigserial({ mode: "number" }).primaryKey(),
    orderId: bigint("order_id", { mode: "number" })
      .notNull()
      .references(() => orders.id),
    sku: text().notNull(),
    quantity: integer().notNull()
  },
  (table) => [index("lines_order_id").on(table.orderId)]
)

export default Handler.make({
  models: { orders, lines },
  payload: Payload.json(Order),
  process: Effect.fnUntraced(function* (order) {
    yield* Tx.add(orders, { id: order.number, customer: order.customer })
    yield* Tx.add(
      lines,
      order.lines.map((line) => ({ ...line, orderId: order.number }))
    )
  })
})
