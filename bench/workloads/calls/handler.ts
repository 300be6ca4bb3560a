import { integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { ask, callsAtOnce } from "./client.ts"
import { Question } from "./schema.ts"

const answers = pgTable("answers", { seq: integer().primaryKey(), answer: text().notNull() })

export default Handler.make({
  models: { answers },
  payload: Payload.json(Question),
  concurrency: callsAtOnce,
  prepare: (question) => Effect.tryPromise(() => ask(question)),
  process: ({ seq }, answer) => Tx.add(answers, { seq, answer })
})
