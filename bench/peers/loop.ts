import * as Schema from "effect/Schema"
import { Redis } from "ioredis"
import { Payload } from "millrace"
import pg from "pg"
import { Reading } from "../workloads/base/schema.ts"
import { readAssignment, startClock } from "./assignment.ts"

const batchSize = 2_000
/** One batch is decoded while the server stores the other. */
const connections = 2
const { postgresUrl, redisUrl, queue } = readAssignment()
const decode = Schema.decodeSync(Payload.json(Reading))

const escapeText = (text: string) => text.replace(/[\\\t\n\r]/g, (character) => JSON.stringify(character).slice(1, -1))

const toRow = (record: Buffer) => {
  const { seq, name, device, value, at } = decode(record)
  return `${seq}\t${escapeText(name)}\t${escapeText(device)}\t${value}\t${at}\n`
}

const copy = (client: pg.Client, rows: string) =>
  new Promise<void>((resolve, reject) => {
    const query = new pg.Query("COPY readings (seq, name, device, value, at) FROM STDIN")
    query.on("end", () => resolve()).on("error", reject)
    const handleCopyInResponse = (connection: { sendCopyFromChunk(chunk: Buffer): void; endCopyFrom(): void }) => {
      connection.sendCopyFromChunk(Buffer.from(rows))
      connection.endCopyFrom()
    }
    client.query(Object.assign(query, { handleCopyInResponse }))
  })

const redis = new Redis(redisUrl)
const clients = Array.from({ length: connections }, () => new pg.Client(postgresUrl))
await Promise.all([redis.ping(), ...clients.map((client) => client.connect())])

const drain = async (client: pg.Client) => {
  while (true) {
    const records = await redis.rpopBuffer(queue, batchSize)
    if (records === null) return client.end()
    await copy(client, records.map(toRow).join(""))
  }
}

startClock()
await Promise.all(clients.map(drain))
redis.disconnect()
