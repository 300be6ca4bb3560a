import { SqlClient } from "@effect/sql"
import * as Effect from "effect/Effect"
import { Delivery, Handler } from "millrace"
import { Busy, journal, keyed, type Step } from "./keyed.ts"

export default Handler.make({
  ...keyed,
  prepare: Effect.fnUntraced(function* ({ n, key, busy, callMs }: Step) {
    const { count, id } = yield* Delivery
    const atMs = Date.now()
    const client = yield* SqlClient.SqlClient
    const [latest] = yield* client<{ n: number | null }>`SELECT max(n) AS n FROM steps WHERE key = ${key}`
    journal({ n, count, id, atMs, saw: latest?.n ?? -1 })
    yield* Effect.sleep(callMs)
    // The others fail in `process`.
    if (count <= busy && (count + callMs) % 2 === 0) yield* Effect.fail(new Busy("This call is meant to fail"))
  })
})
