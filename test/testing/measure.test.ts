import { Console } from "node:console"
import { join } from "node:path"
import { PassThrough } from "node:stream"
import { inspect } from "node:util"
import { SqlClient } from "@effect/sql/SqlClient"
import { sql as raw } from "drizzle-orm"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Context, Effect, Layer, Schedule } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { measureHandler } from "millrace/testing"
import { expect, inject, test } from "vitest"
import { project } from "../support/cli.ts"

const { user, password, host, port } = inject("postgres")
const server = `postgresql://${user}:${password}@${host}:${port}/postgres`

const words = pgTable("words", { word: text().primaryKey() })
const handler = Handler.make({ models: { words }, payload: Payload.text, process: (word) => Tx.add(words, { word }) })

test("lanes that overlap on a hot row conflict, and only a schedule that ends makes a dead letter of it", async () => {
  class Meeting extends Context.Tag("Meeting")<Meeting, Effect.Effect<void>>() {}
  const hot = Handler.make({
    models: { totals: pgTable("totals", { n: integer() }) },
    // Neither record writes until both have read.
    layer: Layer.sync(Meeting, () => {
      const both = Effect.unsafeMakeLatch()
      let arrived = 0
      return Effect.suspend(() => (++arrived < 2 ? both.await : both.open))
    }),
    process: () =>
      Effect.gen(function* () {
        const sql = yield* SqlClient
        yield* sql`SELECT n FROM totals`
        yield* yield* Meeting
        yield* sql`UPDATE totals SET n = n + 1`
      })
  })
  const variants = { default: {}, stop: { retry: Schedule.stop }, committed: { isolation: "read committed" as const } }
  const seed = "INSERT INTO totals VALUES (0)"
  expect(await measureHandler(hot, ["a", "b"], { server, seed, variants, batchSize: 1, rounds: 1 })).toMatchObject([
    { variant: "default", conflicts: 1, reruns: 1, cannotRetryAnymore: 0, deadLetters: 0, ratio: 1, spreadPercent: 0 },
    { variant: "stop", conflicts: 1, cannotRetryAnymore: 1, deadLetters: 0 },
    { variant: "committed", conflicts: 0, reruns: 0, cannotRetryAnymore: 0, deadLetters: 0 }
  ])
})

test("variants take turns on a saved file's records, each run from the seeded state", async () => {
  const file = join(project({ "words.txt": Buffer.from("\ufeffa\r\n\r\nb\r\nc", "utf16le") }), "words.txt")
  const turns = []
  const noting = (name: string) => ({
    handler: Handler.make({ ...handler, layer: Layer.effectDiscard(Effect.sync(() => turns.push(name))) })
  })
  const variants = { x: noting("x"), y: { ...noting("y"), lanes: 1, batchSize: 1 } }
  const seed = "INSERT INTO words VALUES ('a'), ('b')"
  const results = await measureHandler(handler, { file }, { server, seed, variants, rounds: 2 })
  expect(results).toMatchObject(["x", "y"].map((variant) => ({ variant, deadLetters: 2, cannotRetryAnymore: 0 })))
  expect(turns).toEqual(["x", "y", "x", "y", "y", "x"])
})

test("each variant names its slow steps once, at most 20 of them, and console.table only counts them", async () => {
  const querying = (text: (word: string) => string) => ({
    handler: Handler.make({ ...handler, process: (word) => Tx.query((db) => db.execute(raw.raw(text(word)))) })
  })
  const variants = { fast: {}, same: querying(() => "SELECT 1"), each: querying((word) => `SELECT ${word}`) }
  const records = Array.from({ length: 30 }, (_, i) => String(i))
  const results = await measureHandler(handler, records, { server, variants, rounds: 1 })
  expect(results.map(({ slowSteps }) => slowSteps.length)).toEqual([0, 1, 20])
  expect(results[1].slowSteps).toEqual([expect.stringMatching(/use Tx.find: SELECT 1$/)])

  const output = new PassThrough()
  new Console(output).table(results)
  expect(String(output.read())).toMatch(/'same'.* 1 +│\n.*'each'.* 20 +│\n/)
  for (const print of [inspect, JSON.stringify]) expect(print(results)).toContain("use Tx.find")
})

test("the careful rerun of a refused record is counted, and is no slow step", async () => {
  const process = (word: string) => Effect.zipRight(Tx.find(words, { word }), Tx.add(words, { word }))
  const options = { server, seed: "INSERT INTO words VALUES ('b')", rounds: 1 }
  const [result] = await measureHandler(Handler.make({ ...handler, process }), ["a", "b", "c"], options)
  expect(result).toMatchObject({ deadLetters: 1, slowSteps: [] })
  expect(result.reruns).toBeGreaterThan(0)
})

test("the private server commits durably", async () => {
  const seen = []
  const process = () =>
    Effect.flatMap(SqlClient, (sql) =>
      Effect.map(sql`SELECT current_setting('fsync') f, current_setting('synchronous_commit') s`, ([it]) =>
        seen.push(it)
      )
    )
  await measureHandler(Handler.make({ process }), ["a"], { rounds: 1 })
  expect(seen.at(-1)).toEqual({ f: "on", s: "on" })
})

test.for<[unknown, object, string]>([
  [[], {}, "one or more records"],
  ["words.jsonl", {}, "{ file:"],
  [{ file: "missing.jsonl" }, {}, "Cannot read missing.jsonl"],
  [["a"], { rounds: 0 }, "`rounds` must be"],
  [["a"], { variants: {} }, "at least one"],
  [["a"], { variants: { x: { retries: 1 } } }, 'The variant "x" has no option `retries`'],
  [["a"], { variants: { x: { retry: 3 } } }, "must be a Schedule"],
  [["a"], { variants: { x: { lanes: 0 } } }, 'The variant "x": `lanes` must be'],
  [["a"], { variants: { x: Schedule.stop } }, "must be a plain object"],
  [["a"], { variants: { x: handler } }, "Write it as { handler }"]
])("bad input %# is refused with its cause", async ([records, options, message]) => {
  // The cast stands for a caller with no type check.
  await expect(measureHandler(handler, records as never, options)).rejects.toThrow(message)
})
