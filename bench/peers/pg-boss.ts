import { startClock } from "./assignment.ts"
import { produce, readOrder } from "./produce.ts"
import type { Jobs } from "./work.ts"

interface Db {
  readonly executeSql: (text: string, values?: Array<unknown>) => Promise<unknown>
}

/** As much of pg-boss as is used. It needs a newer Node than Millrace does, so it is not among the dependencies. */
interface Boss {
  on(event: "error", listener: (error: Error) => void): void
  start(): Promise<unknown>
  stop(): Promise<unknown>
  createQueue(name: string): Promise<unknown>
  send(name: string, data: unknown, options: { db: Db }): Promise<unknown>
  insert(name: string, jobs: Array<{ data: unknown }>, options: { db: Db }): Promise<unknown>
  work(name: string, options: object, handler: (jobs: Array<{ data: unknown }>, db: Db) => unknown): Promise<unknown>
}

const order = readOrder()
const [module, role] = process.argv.slice(3)
const { PgBoss }: { PgBoss: new (url: string) => Boss } = await import(String(module))

const boss = new PgBoss(order.postgresUrl)
boss.on("error", (error) => {
  throw error
})
await boss.start()
await boss.createQueue(order.queue)

const quickest = { batchSize: 5_000, localConcurrency: 2, burstWhenBatchFull: true, pollingIntervalSeconds: 0.5 }

if (role !== "producer") {
  const { jobs }: { jobs: Jobs } = await import(order.work)
  let handled = 0
  startClock()
  await boss.work(order.queue, { transactional: true, ...quickest }, async (batch, db) => {
    await db.executeSql(...jobs(batch.map(({ data }) => data)))
    handled += batch.length
    // Not awaited, since stopping waits for this batch to commit.
    if (role === "drain" && handled === order.records) void boss.stop()
  })
  console.log(`Processing ${order.queue}`)
} else {
  await produce(order, (client, records) => {
    const db: Db = { executeSql: (text, values) => client.query(text, values) }
    const all = records.map((record) => ({ data: JSON.parse(record) }))
    return all.length === 1 ? boss.send(order.queue, all[0]?.data, { db }) : boss.insert(order.queue, all, { db })
  })
  process.exit(0)
}
