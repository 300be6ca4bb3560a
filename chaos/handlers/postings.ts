import { integer, pgTable, serial } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const accounts = pgTable("accounts", { id: integer().primaryKey(), balance: integer().notNull() })
const postings = pgTable("postings", {
  id: serial().primaryKey(),
  n: integer().notNull(),
  account: integer().notNull(),
  balance: integer().notNull()
})
const parts = pgTable("parts", {
  posting: integer()
    .notNull()
    .references(() => postings.id),
  amount: integer().notNull()
})

const Posting = Schema.Struct({
  n: Schema.Int,
  account: Schema.Int,
  parts: Schema.Array(Schema.Int),
  fails: Schema.Boolean
})

export default Handler.make({
  models: { accounts, postings, parts },
  payload: Payload.json(Posting),
  process: Effect.fnUntraced(function* (posting: typeof Posting.Type) {
    const account = yield* Tx.find(accounts, { id: posting.account })
    if (account === undefined) return yield* Effect.fail(new Error("This record is meant to find no account"))
    const balance = posting.parts.reduce((sum, amount) => sum + amount, account.balance)
    yield* Tx.update(accounts, { id: account.id }, { balance })
    const { id } = yield* Tx.create(postings, { n: posting.n, account: account.id, balance })
    yield* Tx.add(
      parts,
      posting.parts.map((amount) => ({ posting: id, amount }))
    )
    if (posting.fails) yield* Effect.fail(new Error("This record is meant to fail, after its writes"))
  })
})
