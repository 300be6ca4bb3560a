import { Worker } from "bullmq"
import { Redis } from "ioredis"
import pg from "pg"
import { readAssignment, startClock } from "./assignment.ts"
import type { Job } from "./work.ts"

const concurrency = 10
const { postgresUrl, redisUrl, queue, records, work } = readAssignment()
const { job }: { job: Job } = await import(work)

const pool = new pg.Pool({ connectionString: postgresUrl, max: concurrency })
for (const client of await Promise.all(Array.from({ length: concurrency }, () => pool.connect()))) client.release()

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
