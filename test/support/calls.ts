import { integer, pgTable, serial, text } from "drizzle-orm/pg-core"
import { Data, Effect, Schema } from "effect"
import { Delivery, Handler, Payload, Tx } from "../../src/index.ts"
import { range } from "./pipeline.ts"

export const answers = pgTable("answers", { id: serial().primaryKey(), n: integer().notNull(), answer: text() })
export const answersDdl = "CREATE TABLE answers (id serial PRIMARY KEY, n int NOT NULL CHECK (n >= 0), answer text)"

export class Busy extends Data.TaggedError("Busy") {}

export const numbered = (count: number, keyOf = (n: number) => String(n)) =>
  range(count).map((n) => ({ n, k: keyOf(n) }))

/** The stored records' numbers, in the order of their rows. */
export const storedNumbers = async (p) => (await p.db.query("SELECT n FROM answers ORDER BY id")).map(({ n }) => n)

/** A handler whose `prepare` notes each call and then runs `call`, and whose `process` stores the answer. */
export const caller = (call, options = {}) => {
  const seen = { calls: [] as Array<{ n: number; id: string; count: number; atMs: number }>, running: 0, most: 0 }
  const handler = Handler.make({
    models: { answers },
    payload: Payload.json(Schema.Struct({ n: Schema.Number, k: Schema.optional(Schema.String) })),
    prepare: Effect.fnUntraced(function* (record) {
      const { id, count } = yield* Delivery
      seen.calls.push({ n: record.n, id, count, atMs: performance.now() })
      seen.most = Math.max(seen.most, ++seen.running)
      const leave = Effect.sync(() => seen.running--)
      return yield* Effect.ensuring(
        Effect.suspend(() => call(record, count) ?? Effect.void),
        leave
      )
    }),
    process: ({ n }, answer) => Tx.add(answers, { n, answer }),
    ...options
  })
  return { handler, seen, called: () => seen.calls.map(({ n }) => n) }
}
