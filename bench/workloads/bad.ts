import { fileURLToPath } from "node:url"
import type { Workload } from "../workload.ts"
import { base, reading, rowOf } from "./base/workload.ts"
import { scatter } from "./scatter.ts"

/** The base workload, with `fault` laid over that share of its records, at pseudo-random places. */
const spoiled = (folder: string, fault: object, percent: number): Workload => {
  const isDead = (seq: number) => scatter(seq) % 100 < percent
  return {
    ...base,
    name: `${folder}, ${percent}% bad`,
    handler: fileURLToPath(new URL(`${folder}/handler.ts`, import.meta.url)),
    isDead,
    record: (seq) => (isDead(seq) ? JSON.stringify({ ...reading(seq), ...fault }) : base.record(seq)),
    *rows(records) {
      for (let seq = 0; seq < records; seq++) if (!isDead(seq)) yield rowOf(reading(seq))
    }
  }
}

export const undecodable = (percent: number): Workload => spoiled("base", { value: "high" }, percent)
export const refusedByCheck = (percent: number): Workload => spoiled("check", { value: -1 }, percent)
export const refusedByForeignKey = (percent: number): Workload => spoiled("foreign-key", { device: "unknown" }, percent)
