import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { copy, escapeText, pooledTransaction, prepared, present } from "../../peers/sql.ts"
import type { Batch, Job } from "../../peers/work.ts"
import { Reading } from "../base/schema.ts"

const decodeJob = Schema.decodeUnknownSync(Reading)
const decodeRecord = Schema.decodeSync(Payload.json(Reading))

const find = prepared<{ id: number }>("SELECT id FROM devices WHERE device = $1")
const create = prepared<{ id: number }>("INSERT INTO devices (device) VALUES ($1) ON CONFLICT DO NOTHING RETURNING id")
const insert = prepared("INSERT INTO readings (seq, name, device_id, value, at) VALUES ($1, $2, $3, $4, $5)")

export const job: Job = async (pool, data) => {
  const { seq, name, device, value, at } = decodeJob(data)
  const [found] = await find(pool, device)
  if (found !== undefined) return insert(pool, seq, name, found.id, value, at)
  return pooledTransaction(pool, async (client) => {
    // Another job may have made it meanwhile.
    const made = (await create(client, device))[0] ?? (await find(client, device))[0]
    await insert(client, seq, name, present(made).id, value, at)
  })
}

// In key order, so that the two connections cannot deadlock.
const createAll = prepared(`
  INSERT INTO devices (device) SELECT device FROM unnest($1::text[]) AS device ORDER BY device ON CONFLICT DO NOTHING`)

export const batch: Batch = async (client, records) => {
  const readings = records.map((record) => decodeRecord(record))
  const names = [...new Set(readings.map(({ device }) => device))]
  await createAll(client, names)
  // Not prepared, because a plan made while the table was small would go on reading all of it.
  const text = "SELECT id, device FROM devices WHERE device = ANY($1)"
  const { rows } = await client.query<{ id: number; device: string }>(text, [names])
  const ids = new Map(rows.map(({ id, device }) => [device, id]))
  const lines = readings.map(
    ({ seq, name, device, value, at }) => `${seq}\t${escapeText(name)}\t${present(ids.get(device))}\t${value}\t${at}`
  )
  await copy(client, "readings (seq, name, device_id, value, at)", lines)
}
