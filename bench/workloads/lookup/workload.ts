import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { base, deviceName, reading, rowOf } from "../base/workload.ts"
import { isAmong, scatter } from "../scatter.ts"

const devices = 100_000
const sites = 100

const deviceOf = (seq: number) => scatter(seq) % devices
const readingOf = (seq: number) => ({ ...reading(seq), device: deviceName(deviceOf(seq)) })

/** Each reading is stored with its device's site. A CHECK refuses `badPercent` of them. */
export const lookup = (badPercent = 0): Workload => {
  const isDead = (seq: number) => isAmong(badPercent, seq)
  return {
    ...base,
    name: `lookup, ${badPercent}% bad`,
    handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
    seed: `
      INSERT INTO devices SELECT 'device-' || lpad(n::text, 6, '0'), n % ${sites} FROM generate_series(0, ${devices - 1}) n;
      ANALYZE devices`,
    isDead,
    record: (seq) => JSON.stringify(isDead(seq) ? { ...readingOf(seq), value: -1 } : readingOf(seq)),
    columns: [...base.columns, "site"],
    *rows(records) {
      for (let seq = 0; seq < records; seq++)
        if (!isDead(seq)) yield `${rowOf(readingOf(seq))}\t${deviceOf(seq) % sites}`
    },
    otherTables: [
      {
        table: "devices",
        columns: ["device", "site"],
        rows: () => Array.from({ length: devices }, (_, n) => `${deviceName(n)}\t${n % sites}`)
      }
    ]
  }
}
