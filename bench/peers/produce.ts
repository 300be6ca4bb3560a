import { readFileSync } from "node:fs"
import pg from "pg"
import { startClock } from "./assignment.ts"
import { transaction } from "./sql.ts"

/** How an application enqueues in its own transactions. */
export interface Pace {
  readonly recordsPerTransaction: number
  readonly connections: number
}

/** What the benchmark tells a process that enqueues in PostgreSQL, or works such a queue. */
export interface Order extends Pace {
  readonly postgresUrl: string
  readonly queue: string
  readonly records: number
  /** The path of the workload's `peers.ts`. */
  readonly work: string
}

export const readOrder = (): Order => JSON.parse(readFileSync(`${process.argv[2]}/order.json`, "utf8"))

/** Enqueues all the records that came with the order. Each call of `enqueue` is inside a transaction of its own. */
export const produce = async (
  { postgresUrl, recordsPerTransaction, connections }: Order,
  enqueue: (client: pg.Client, records: ReadonlyArray<string>) => Promise<unknown>
): Promise<void> => {
  const records = readFileSync(`${process.argv[2]}/records.jsonl`, "utf8").split("\n")
  const clients = Array.from({ length: connections }, () => new pg.Client(postgresUrl))
  await Promise.all(clients.map((client) => client.connect()))
  let next = 0
  const keepPushing = async (client: pg.Client) => {
    while (next < records.length) {
      const some = records.slice(next, next + recordsPerTransaction)
      next += some.length
      await transaction(client, () => enqueue(client, some))
    }
    await client.end()
  }
  startClock()
  await Promise.all(clients.map(keepPushing))
}
