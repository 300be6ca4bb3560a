import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { accounts } from "./model.ts"
import { Entry } from "./schema.ts"

export default Handler.make({
  models: { accounts },
  payload: Payload.json(Entry),
  process: Effect.fnUntraced(function* ({ account: id, amount }) {
    const account = yield* Tx.find(accounts, { id })
    if (account === undefined) return yield* Effect.fail(new Error(`There is no account ${id}`))
    yield* Tx.update(accounts, { id }, { balance: account.balance + amount, entries: account.entries + 1 })
  })
})
