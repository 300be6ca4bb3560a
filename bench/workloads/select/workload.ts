import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { base, reading, rowOf } from "../base/workload.ts"

export const select: Workload = {
  ...base,
  name: "select",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  columns: [...base.columns, "site"],
  *rows(records) {
    // The migration puts each device at the site of its last two digits.
    for (let seq = 0; seq < records; seq++) yield `${rowOf(reading(seq))}\t${Number(reading(seq).device.slice(-2))}`
  }
}
