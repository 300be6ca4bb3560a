import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { scatter } from "../scatter.ts"

const count = (index: number) => ({ page: `/page/${scatter(index) % 10_000}`, views: 1 + (index % 9) })

/** Sums, so that the result is the same in any order and shows a record that was lost or applied twice. */
export const upsert: Workload = {
  name: "upsert",
  queue: "counts",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "totals",
  record: (index) => JSON.stringify(count(index)),
  columns: ["page", "views"],
  *rows(records) {
    const totals = new Map<string, number>()
    for (let index = 0; index < records; index++) {
      const { page, views } = count(index)
      totals.set(page, (totals.get(page) ?? 0) + views)
    }
    for (const total of totals) yield total.join("\t")
  }
}
