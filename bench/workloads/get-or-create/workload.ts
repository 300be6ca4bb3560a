import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { base, deviceName, reading, rowOf } from "../base/workload.ts"
import { scatter } from "../scatter.ts"

/** Each reading names one of that many devices, of which none exists at first. */
export const getOrCreate = (devices: number): Workload => {
  const deviceOf = (seq: number) => deviceName(scatter(seq) % devices)
  const readingOf = (seq: number) => ({ ...reading(seq), device: deviceOf(seq) })
  return {
    ...base,
    name: `get-or-create, ${devices} keys`,
    handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
    record: (seq) => JSON.stringify(readingOf(seq)),
    from: "readings LEFT JOIN devices ON devices.id = device_id",
    *rows(records) {
      for (let seq = 0; seq < records; seq++) yield rowOf(readingOf(seq))
    },
    otherTables: [
      {
        table: "devices",
        columns: ["device"],
        rows: (records) => new Set(Array.from({ length: records }, (_, seq) => deviceOf(seq)))
      }
    ]
  }
}
