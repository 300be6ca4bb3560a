import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { scatter } from "../scatter.ts"
import { accountsAfter } from "../update/workload.ts"
import { entriesOf } from "./schema.ts"

const accounts = 10_000

const transferOf = (index: number) => {
  const from = scatter(2 * index) % accounts
  const distance = 1 + (scatter(2 * index + 1) % (accounts - 1))
  return { from, to: (from + distance) % accounts, amount: 1 + (index % 97) }
}

export const transfer: Workload = {
  name: "transfer",
  queue: "transfers",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  record: (index) => JSON.stringify(transferOf(index)),
  ...accountsAfter(accounts, (index) => entriesOf(transferOf(index)))
}
