import type pg from "pg"
import { pooledTransaction, prepared, present, transaction } from "../../peers/sql.ts"
import type { accounts } from "./model.ts"
import type { Entry } from "./schema.ts"

type Account = typeof accounts.$inferSelect
type Entries = ReadonlyArray<typeof Entry.Type>

const lock = prepared<Account>("SELECT * FROM accounts WHERE id = $1 FOR UPDATE")
const update = prepared("UPDATE accounts SET balance = $2, entries = $3 WHERE id = $1")

/** Reads, changes and writes each entry's account, in key order so that jobs cannot deadlock. */
export const postEach = (pool: pg.Pool, entries: Entries): Promise<void> =>
  pooledTransaction(pool, async (client) => {
    for (const { account: id, amount } of entries.toSorted((a, b) => a.account - b.account)) {
      const account = present((await lock(client, id))[0])
      await update(client, id, account.balance + amount, account.entries + 1)
    }
  })

const lockAll = prepared<Account>("SELECT * FROM accounts WHERE id = ANY($1) ORDER BY id FOR UPDATE")
const updateAll = prepared(`
  UPDATE accounts SET balance = new.balance, entries = new.entries
  FROM unnest($1::int[], $2::int[], $3::int[]) AS new (id, balance, entries) WHERE accounts.id = new.id`)

/** The same in two statements, with the changes made in memory. */
export const postAll = (client: pg.Client, entries: Entries): Promise<void> =>
  transaction(client, async () => {
    const rows = await lockAll(client, [...new Set(entries.map(({ account }) => account))])
    const byId = new Map(rows.map((row) => [row.id, row]))
    for (const { account: id, amount } of entries) {
      const account = present(byId.get(id))
      account.balance += amount
      account.entries++
    }
    const column = (name: keyof Account) => rows.map((row) => row[name])
    await updateAll(client, column("id"), column("balance"), column("entries"))
  })
