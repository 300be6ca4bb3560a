import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { isAmong, scatter } from "../scatter.ts"

export const answerTo = (seq: number): string => `receipt-${scatter(seq)}`

/** Each record stores the answer to a call of 50 ms, or of 3 s for `slowPercent` of them. `calling` adds the port. */
export const calls = (slowPercent: number): Workload => ({
  name: `calls, ${slowPercent}% slow`,
  queue: "questions",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "answers",
  record: (seq) => JSON.stringify({ seq, waitMs: isAmong(slowPercent, seq) ? 3_000 : 50 }),
  columns: ["seq", "answer"],
  *rows(records) {
    for (let seq = 0; seq < records; seq++) yield `${seq}\t${answerTo(seq)}`
  }
})
