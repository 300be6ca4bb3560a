import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { printedTime } from "../printed.ts"
import type { Reading } from "./schema.ts"

const names = ["temperature", "air_pressure", "humidity", "battery_level", "signal_strength"]
const firstReadingMs = Date.parse("2026-01-01T00:00:00Z")

export const deviceName = (number: number): string => `device-${String(number).padStart(6, "0")}`

export const reading = (seq: number): typeof Reading.Type => ({
  seq,
  name: String(names[seq % names.length]),
  device: deviceName((seq * 7_919) % 10_000),
  value: ((seq * 104_729) % 1_000_000) / 1_000,
  at: new Date(firstReadingMs + seq * 37).toISOString()
})

export const rowOf = ({ seq, name, device, value, at }: typeof Reading.Type): string =>
  `${seq}\t${name}\t${device}\t${value}\t${printedTime(at)}`

export const base: Workload = {
  name: "base",
  queue: "readings",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "readings",
  record: (seq) => JSON.stringify(reading(seq)),
  columns: ["seq", "name", "device", "value", "at"],
  *rows(records) {
    for (let seq = 0; seq < records; seq++) yield rowOf(reading(seq))
  }
}
