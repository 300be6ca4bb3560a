import { Worker } from "bullmq"
import * as Schema from "effect/Schema"
import { Redis } from "ioredis"
import pg from "pg"
import { Reading } from "../workloads/base/schema.ts"
import { Count } from "../workloads/upsert/schema.ts"
import { readAssignment, startClock } from "./assignment.ts"

const concurrency = 10
const { postgresUrl, redisUrl, workload, queue, records } = readAssignment()

const decodeReading = Schema.decodeUnknownSync(Reading)
const insert = (data: unknown) => {
  const { seq, name, device, value, at } = decodeReading(data)
  const text = "INSERT INTO readings (seq, name, device, value, at) VALUES ($1, $2, $3, $4, $5)"
  return { name: "insert", text, values: [seq, name, device, value, at] }
}

const decodeCount = Schema.decodeUnknownSync(Count)
const upsert = (data: unknown) => {
  const { page, views } = decodeCount(data)
  const text =
    "INSERT INTO totals VALUES ($1, $2) ON CONFLICT (page) DO UPDATE SET views = totals.views + excluded.views"
  return { name: "upsert", text, values: [page, views] }
}

const statement = workload === "upsert" ? upsert : insert
const pool = new pg.Pool({ connectionString: postgresUrl, max: concurrency })
for (const client of await Promise.all(Array.from({ length: concurrency }, () => pool.connect()))) client.release()

const connection = new Redis(redisUrl, { maxRetriesPerRequest: null })
const worker = new Worker(queue, async ({ data }) => void (await pool.query(statement(data))), {
  connection,
  concurrency,
  autorun: false
})
await worker.waitUntilReady()

await new Promise<void>((resolve, reject) => {
  let completed = 0
  worker.on("completed", () => ++completed === records && resolve())
  worker.on("failed", (_job, error) => reject(error))
  worker.on("error", reject)
  startClock()
  worker.run().catch(reject)
})
process.exit(0)
