import { doublePrecision, integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Delivery, Handler, Payload, Tx } from "millrace"

const reminders = pgTable("reminders", {
  n: integer().notNull(),
  delivery: text().notNull(),
  atMs: doublePrecision("at_ms").notNull()
})

export default Handler.make({
  models: { reminders },
  payload: Payload.text,
  process: Effect.fnUntraced(function* (n: string) {
    yield* Tx.add(reminders, { n: Number(n), delivery: (yield* Delivery).id, atMs: Date.now() })
  })
})
