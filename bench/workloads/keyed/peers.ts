import * as Schema from "effect/Schema"
import { pooledTransaction, prepared, present } from "../../peers/sql.ts"
import type { Job } from "../../peers/work.ts"
import { Entry } from "../update/schema.ts"
import { type Account, afterEntry } from "./account.ts"

const decodeJob = Schema.decodeUnknownSync(Entry)
const lock = prepared<Account>("SELECT * FROM accounts WHERE id = $1 FOR UPDATE")
const update = prepared("UPDATE accounts SET balance = $2, entries = $3, history = $4 WHERE id = $1")

export const job: Job = (pool, data) => {
  const { account: id, amount } = decodeJob(data)
  return pooledTransaction(pool, async (client) => {
    const { balance, entries, history } = afterEntry(present((await lock(client, id))[0]), amount)
    await update(client, id, balance, entries, history)
  })
}
