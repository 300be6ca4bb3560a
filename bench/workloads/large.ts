import { createHash } from "node:crypto"
import type { Workload } from "../workload.ts"
import { base, reading, rowOf } from "./base/workload.ts"
import { scatter } from "./scatter.ts"

const nameChars = 9_900
/** Text that PostgreSQL cannot compress away. */
const noise = createHash("shake256", { outputLength: 750_000 }).update("large").digest("base64")

const largeReading = (seq: number) => {
  const start = scatter(seq) % (noise.length - nameChars)
  return { ...reading(seq), name: noise.slice(start, start + nameChars) }
}

export const large: Workload = {
  ...base,
  name: "large",
  record: (seq) => JSON.stringify(largeReading(seq)),
  *rows(records) {
    for (let seq = 0; seq < records; seq++) yield rowOf(largeReading(seq))
  }
}
