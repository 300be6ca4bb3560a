import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { scatter } from "../scatter.ts"
import type { Order } from "./schema.ts"

const orderOf = (index: number): typeof Order.Type => ({
  number: index + 1,
  customer: `customer-${scatter(index) % 20_000}`,
  lines: [0, 1, 2].map((line) => ({
    sku: `sku-${scatter(index * 3 + line) % 5_000}`,
    quantity: 1 + ((index + line) % 9)
  }))
})

/** Orders with three lines each. They are checked by `numberColumn`, which holds the record's own number. */
export const ordersBy = (numberColumn: string): Omit<Workload, "handler"> => ({
  name: "orders",
  queue: "orders",
  table: "orders",
  record: (index) => JSON.stringify(orderOf(index)),
  columns: [numberColumn, "customer"],
  *rows(records) {
    for (let index = 0; index < records; index++) {
      const { number, customer } = orderOf(index)
      yield `${number}\t${customer}`
    }
  },
  otherTables: [
    {
      table: "lines",
      from: "lines JOIN orders ON orders.id = order_id",
      columns: [numberColumn, "sku", "quantity"],
      *rows(records) {
        for (let index = 0; index < records; index++) {
          const { number, lines } = orderOf(index)
          for (const { sku, quantity } of lines) yield `${number}\t${sku}\t${quantity}`
        }
      }
    }
  ]
})

export const children: Workload = {
  ...ordersBy("orders.id"),
  handler: fileURLToPath(new URL("handler.ts", import.meta.url))
}
