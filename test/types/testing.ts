// Checked by the project's `tsc`, and never run.
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { Handler, Payload, Tx } from "millrace"
import { measureHandler, type TestHandlerResult, testHandler, testPage, testQueues } from "millrace/testing"

class Rate extends Context.Tag("Rate")<Rate, number>() {}
const words = pgTable("words", { word: text().notNull() })
const rates = pgTable("rates", { rate: integer().notNull() })
const layer = Layer.succeed(Rate, 1)

const plain = Handler.make({ models: { words }, payload: Payload.text, process: (word) => Tx.add(words, { word }) })
const bare = Handler.make({ process: () => Effect.void })
const calling = Handler.make({
  models: { rates },
  payload: Payload.text,
  layer,
  key: (word) => word,
  prepare: () => Rate,
  process: (_, rate) => Tx.add(rates, { rate })
})

;(await testHandler(calling, [], { layer })).rows.rates satisfies Array<{ rate: number }>
await Promise.all([measureHandler(calling, [], { layer }), testPage(calling, "/", { layer })])

// A result that is made by hand needs no `behind`, and its emits no time.
const emits = [{ queue: "q", bytes: Buffer.of(), text: "" }]
;({ rows: {}, logs: [], deadLetters: [], redeliveries: [], emits }) satisfies TestHandlerResult

const handlers = { plain, bare, calling }
;(await testQueues(handlers, async ({ push, advance }) => {
  // @ts-expect-error: no such queue
  await push("plane", [])
  const { rows } = await push("plain", [])
  rows satisfies { words: Array<{ word: string }>; rates: Array<{ rate: number }> }
  // @ts-expect-error: no such model
  rows.other
  // @ts-expect-error: no duration
  await advance("soon")
  await advance("3 days")
  return (await advance(new Date())).now
})) satisfies Date

await testQueues(handlers, () => {}, { queues: { calling: { layer }, plain: { cron: "0 9 * * *" } } })
// @ts-expect-error: the layer lacks the handler's service
await testQueues(handlers, () => {}, { queues: { calling: { layer: Layer.empty } } })
// @ts-expect-error: no such queue
await testQueues(handlers, () => {}, { queues: { plane: {} } })
