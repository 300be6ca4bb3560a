import { Worker } from "bullmq"
import { Redis } from "ioredis"
import pg from "pg"
import { readAssignment, startClock } from "./assignment.ts"
import type { Job } from "./work.ts"

const { postgresUrl, redisUrl, queue, records, work, limits } = readAssignment()
const { concurrency, connections } = limits ?? { concurrency: 10, connections: 10 }
const { job }: { job: Job } = await import(work)

const pool = new pg.Pool({ connectionString: postgresUrl, max: connections })
for (const client of await Promise.all(Array.from({ length: connections }, () => pool.connect()))) client.release()

const connection = new Redis(redisUrl, { maxRetriesPerRequest: null })
const worker = new Worker(queue, async ({ data }) => void (await job(pool, data)), {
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
