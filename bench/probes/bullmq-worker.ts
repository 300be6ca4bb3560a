import { readFileSync } from "node:fs"
import { Worker } from "bullmq"
import pg from "pg"

// The latency probe's peer, as a program: one prepared INSERT a job. Its argument is a JSON file of `Settings`.

export interface Settings {
  readonly queue: string
  readonly redis: { readonly host: string; readonly port: number; readonly password: string }
  readonly postgresUrl: string
}

const concurrency = 10
const insert = "INSERT INTO readings (seq, name, device, value, at) VALUES ($1, $2, $3, $4, $5)"

const { queue, redis, postgresUrl }: Settings = JSON.parse(readFileSync(String(process.argv[2]), "utf8"))
const pool = new pg.Pool({ connectionString: postgresUrl, max: concurrency })
const worker = new Worker(
  queue,
  async ({ data: { seq, name, device, value, at } }) => {
    await pool.query({ name: "insert", text: insert, values: [seq, name, device, value, at] })
  },
  { connection: redis, concurrency }
)
worker.on("failed", (_job, error) => console.error(error.message))
worker.on("error", (error) => console.error(error.message))
await worker.waitUntilReady()
console.log(`Processing ${queue}`)
