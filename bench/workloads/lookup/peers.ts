import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { copy, prepared, present } from "../../peers/sql.ts"
import type { Batch, Job } from "../../peers/work.ts"
import { lineOf } from "../base/peers.ts"
import { Reading } from "../base/schema.ts"

const decodeJob = Schema.decodeUnknownSync(Reading)
const decodeRecord = Schema.decodeSync(Payload.json(Reading))

const find = prepared<{ site: number }>("SELECT site FROM devices WHERE device = $1")
const insert = prepared("INSERT INTO readings (seq, name, device, value, at, site) VALUES ($1, $2, $3, $4, $5, $6)")

export const job: Job = async (pool, data) => {
  const { seq, name, device, value, at } = decodeJob(data)
  const [found] = await find(pool, device)
  await insert(pool, seq, name, device, value, at, present(found).site)
}

const findAll = prepared<{ device: string; site: number }>("SELECT device, site FROM devices WHERE device = ANY($1)")

export const batch: Batch = async (client, records) => {
  const readings = records.map((record) => decodeRecord(record))
  const devices = await findAll(client, [...new Set(readings.map(({ device }) => device))])
  const sites = new Map(devices.map(({ device, site }) => [device, site]))
  const lines = readings.map((reading) => `${lineOf(reading)}\t${present(sites.get(reading.device))}`)
  await copy(client, "readings (seq, name, device, value, at, site)", lines)
}
