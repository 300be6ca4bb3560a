import { integer, pgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { Entry } from "../update/schema.ts"
import { afterEntry } from "./account.ts"

const accounts = pgTable("accounts", {
  id: integer().primaryKey(),
  balance: integer().notNull(),
  entries: integer().notNull(),
  history: integer().notNull()
})

export default Handler.make({
  models: { accounts },
  payload: Payload.json(Entry),
  key: ({ account }) => String(account),
  process: Effect.fnUntraced(function* ({ account: id, amount }) {
    const account = yield* Tx.find(accounts, { id })
    if (account === undefined) return yield* Effect.fail(new Error(`There is no account ${id}`))
    yield* Tx.update(accounts, { id }, afterEntry(account, amount))
  })
})
