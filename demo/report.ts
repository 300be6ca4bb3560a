import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { Stopped } from "../harness/exit.ts"
import type { Servers } from "../harness/servers.ts"
import { lastCommitMs } from "../harness/stopwatch.ts"
import { alignColumns, counted, formatCount, printable } from "../harness/text.ts"
import type { Failure } from "../src/cli/exit.ts"
import { readDeadLetters } from "../src/deadletter/read.ts"
import { command } from "../src/redis/connection.ts"
import { queueKeys } from "../src/redis/keys.ts"
import type { Input } from "./input.ts"

const shownRows = 5
const shownDeadLetters = 10
const valueChars = 100
const reasonChars = 240

/** Shows what the servers hold after a run, and fails unless every record has one outcome. */
export const report = (
  servers: Servers,
  input: Input,
  { records, startedAtMs }: { readonly records: number; readonly startedAtMs: number }
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const rows = yield* showRows(servers, input)
    const deadLetters = yield* showDeadLetters(servers, input.queue)
    const outcomes = `${counted(rows, "row")} + ${counted(deadLetters, "dead letter")}`
    if (rows + deadLetters !== records) {
      return yield* new Stopped({ message: `\nFAILED: ${outcomes}, but ${counted(records, "record")} went in.` })
    }
    yield* Console.log(`\n${outcomes} = ${counted(records, "record")}.`)

    const endedAtMs = yield* lastCommitMs(servers.sql, input.table)
    if (endedAtMs === null) return
    const seconds = (endedAtMs - startedAtMs) / 1000
    const time = `${seconds.toFixed(2)} s from the first claim to the last commit`
    yield* Console.log(`Rate: ${formatCount(rows / seconds)} records stored a second (${time}).`)
  })

const showRows = Effect.fnUntraced(function* ({ sql }: Servers, { table, columns }: Input) {
  const [total] = yield* sql<{ count: string }>`SELECT count(*) FROM ${sql(table)}`
  const count = Number(total?.count)
  yield* Console.log(`\n${counted(count, "row")} stored in the table "${table}"${sampled(count, shownRows)}`)
  if (count === 0) return count
  // As text, so that the digits shown are the digits stored.
  const asText = sql.csv(columns.map((column) => sql`${sql(column)}::text`))
  const sample = yield* sql<{ cells: Array<string> }>`
    SELECT ARRAY[${asText}] AS cells FROM ${sql(table)} ORDER BY id LIMIT ${shownRows}`
  const cells = sample.map((row) => row.cells.map((cell) => printable(cell, valueChars)))
  yield* Console.log(alignColumns([columns, ...cells]).join("\n"))
  return count
})

const showDeadLetters = Effect.fnUntraced(function* ({ redis }: Servers, queue: string) {
  const { errors } = queueKeys({ name: queue }, false)
  const count = yield* command(redis, () => redis.llen(errors))
  yield* Console.log(`\n${counted(count, "dead letter")} in the list "${errors}"${sampled(count, shownDeadLetters)}`)
  yield* Stream.runForEach(
    Stream.take(readDeadLetters(redis, { name: queue }), shownDeadLetters),
    ({ bytes, reason }) =>
      Console.log(
        `  ${printable(bytes, valueChars)}\n    ↳ ${printable(reason?.message ?? "no reason was kept", reasonChars)}`
      )
  )
  return count
})

const sampled = (count: number, shown: number): string => {
  if (count === 0) return "."
  return count > shown ? `. The first ${shown}:` : ":"
}
