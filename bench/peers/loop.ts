import { Redis } from "ioredis"
import pg from "pg"
import { readAssignment, startClock } from "./assignment.ts"
import type { Batch } from "./work.ts"

const batchSize = 2_000
/** One batch is decoded while the server stores the other. */
const connections = 2
const { postgresUrl, redisUrl, queue, work } = readAssignment()
const { batch }: { batch: Batch } = await import(work)

const redis = new Redis(redisUrl)
const clients = Array.from({ length: connections }, () => new pg.Client(postgresUrl))
await Promise.all([redis.ping(), ...clients.map((client) => client.connect())])

const drain = async (client: pg.Client) => {
  while (true) {
    const records = await redis.rpopBuffer(queue, batchSize)
    if (records === null) return client.end()
    await batch(client, records)
  }
}

startClock()
await Promise.all(clients.map(drain))
redis.disconnect()
