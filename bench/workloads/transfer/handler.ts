import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { accounts } from "../update/model.ts"
import { Transfer } from "./schema.ts"

export default Handler.make({
  models: { accounts },
  payload: Payload.json(Transfer),
  process: Effect.fnUntraced(function* ({ from, to, amount }) {
    const payer = yield* Tx.find(accounts, { id: from })
    const payee = yield* Tx.find(accounts, { id: to })
    if (payer === undefined || payee === undefined) {
      return yield* Effect.fail(new Error(`There is no account ${payer === undefined ? from : to}`))
    }
    yield* Tx.update(accounts, { id: from }, { balance: payer.balance - amount, entries: payer.entries + 1 })
    yield* Tx.update(accounts, { id: to }, { balance: payee.balance + amount, entries: payee.entries + 1 })
  })
})
