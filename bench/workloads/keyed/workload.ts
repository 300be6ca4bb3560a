import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { scatter } from "../scatter.ts"
import { type Account, afterEntry, newAccount } from "./account.ts"

const keys = 10_000

const entry = (index: number) => ({ account: scatter(index) % keys, amount: 1 + (index % 9_973) })

const checking = (columns: ReadonlyArray<keyof Account>): Workload => ({
  name: `keyed, checking ${columns.join(" and ")}`,
  queue: "entries",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "accounts",
  seed: `INSERT INTO accounts SELECT n, 0, 0, 0 FROM generate_series(0, ${keys - 1}) n; ANALYZE accounts`,
  record: (index) => JSON.stringify(entry(index)),
  columns: ["id", ...columns],
  *rows(records) {
    const accounts = Array.from({ length: keys }, () => newAccount)
    for (let index = 0; index < records; index++) {
      const { account: id, amount } = entry(index)
      accounts[id] = afterEntry(accounts[id] ?? newAccount, amount)
    }
    for (const [id, account] of accounts.entries()) yield [id, ...columns.map((name) => account[name])].join("\t")
  }
})

/** Each record reads and updates its key's account, which comes out right only in the queue's order. */
export const keyed: Workload = checking(["balance", "entries", "history"])

/** The same work for a contender that keeps no order. A lost update still fails the check. */
export const keyedInAnyOrder: Workload = checking(["balance", "entries"])
