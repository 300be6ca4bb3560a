import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { copy, escapeText, pooledTransaction, prepared, present, transaction } from "../../peers/sql.ts"
import type { Batch, Job } from "../../peers/work.ts"
import { copyLines, insertLines } from "../children/lines.ts"
import { Order } from "../children/schema.ts"

const decodeJob = Schema.decodeUnknownSync(Order)
const decodeRecord = Schema.decodeSync(Payload.json(Order))

const create = prepared<{ id: string }>("INSERT INTO orders (number, customer) VALUES ($1, $2) RETURNING id")

export const job: Job = (pool, data) => {
  const order = decodeJob(data)
  return pooledTransaction(pool, async (client) => {
    const [made] = await create(client, order.number, order.customer)
    await insertLines(client, { ...order, id: present(made).id })
  })
}

const takeIds = prepared<{ id: string }>("SELECT nextval('orders_id_seq') AS id FROM generate_series(1, $1::int)")

export const batch: Batch = async (client, records) => {
  const ids = await takeIds(client, records.length)
  const orders = records.map((record, index) => ({ ...decodeRecord(record), id: present(ids[index]).id }))
  const parents = orders.map(({ id, number, customer }) => `${id}\t${number}\t${escapeText(customer)}`)
  await transaction(client, async () => {
    await copy(client, "orders (id, number, customer)", parents)
    await copyLines(client, orders)
  })
}
