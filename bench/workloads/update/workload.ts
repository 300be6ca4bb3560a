import { fileURLToPath } from "node:url"
import type { Rows, Workload } from "../../workload.ts"
import { isAmong, scatter } from "../scatter.ts"
import type { Entry } from "./schema.ts"

/** Enough that no order of the records overdraws an account. */
const openingBalance = 1_000_000
/** More than any account comes to hold. */
const overdraft = -2_000_000_000

/** That many accounts, and the sums that the records' entries leave in them, which are the same in any order. */
export const accountsAfter = (
  accounts: number,
  entriesOf: (index: number) => ReadonlyArray<typeof Entry.Type>
): Rows & Pick<Workload, "seed"> => ({
  table: "accounts",
  seed: `INSERT INTO accounts SELECT n, ${openingBalance}, 0 FROM generate_series(0, ${accounts - 1}) n; ANALYZE accounts`,
  columns: ["id", "balance", "entries"],
  *rows(records) {
    const balances = new Float64Array(accounts).fill(openingBalance)
    const counts = new Uint32Array(accounts)
    for (let index = 0; index < records; index++) {
      for (const { account, amount } of entriesOf(index)) {
        balances[account] = (balances[account] ?? 0) + amount
        counts[account] = (counts[account] ?? 0) + 1
      }
    }
    for (let id = 0; id < accounts; id++) yield `${id}\t${balances[id]}\t${counts[id]}`
  }
})

/** Each record adds to one of that many accounts. A CHECK refuses `badPercent` of them. Only Millrace keeps their order. */
export const update = (accounts: number, badPercent = 0): Workload => {
  const isDead = (index: number) => isAmong(badPercent, index)
  const entry = (index: number) => ({
    account: scatter(index) % accounts,
    amount: isDead(index) ? overdraft : 1 + (index % 97)
  })
  return {
    name: `update, ${accounts} keys, ${badPercent}% bad`,
    queue: "entries",
    handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
    ordered: true,
    isDead,
    record: (index) => JSON.stringify(entry(index)),
    ...accountsAfter(accounts, (index) => (isDead(index) ? [] : [entry(index)]))
  }
}
