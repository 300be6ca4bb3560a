import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { copy, escapeText, pooledTransaction, prepared, transaction } from "../../peers/sql.ts"
import type { Batch, Job } from "../../peers/work.ts"
import { copyLines, insertLines } from "./lines.ts"
import { Order } from "./schema.ts"

const decodeJob = Schema.decodeUnknownSync(Order)
const decodeRecord = Schema.decodeSync(Payload.json(Order))

const insert = prepared("INSERT INTO orders (id, customer) VALUES ($1, $2)")

export const job: Job = (pool, data) => {
  const order = decodeJob(data)
  return pooledTransaction(pool, async (client) => {
    await insert(client, order.number, order.customer)
    await insertLines(client, { ...order, id: order.number })
  })
}

export const batch: Batch = (client, records) => {
  const orders = records.map((record) => decodeRecord(record)).map((order) => ({ ...order, id: order.number }))
  return transaction(client, async () => {
    await copy(
      client,
      "orders (id, customer)",
      orders.map(({ id, customer }) => `${id}\t${escapeText(customer)}`)
    )
    await copyLines(client, orders)
  })
}
