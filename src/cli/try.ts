import { isUtf8 } from "node:buffer"
import { buffer } from "node:stream/consumers"
import * as Cause from "effect/Cause"
import * as Console from "effect/Console"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { Config, QueueConfig } from "../config/config.ts"
import { toUtf8 } from "../config/encoding.ts"
import { explainFileError } from "../config/file-error.ts"
import { makeLineSplitter } from "../config/lines.ts"
import { Database, databaseLayer } from "../database/database.ts"
import { checkReachable } from "../database/direct.ts"
import { type HandlerNotLoaded, loadHandler } from "../handler/load.ts"
import { makeRunner } from "../handler/runner.ts"
import { formatRow } from "../handler/shown-rows.ts"
import { CannotTry, type Statement, type Trial, tryRecord, type Verdict } from "../handler/try.ts"
import type { Reason } from "../source/outcome.ts"
import { escapeLine, escapeLines } from "../telemetry/escape.ts"
import { formatAnnotations } from "../telemetry/format.ts"

export class RecordFailed extends Data.TaggedError("RecordFailed")<{ readonly message: string }> {}

/** `millrace try`: runs the record `text`, or with `-` standard input, rolls back, and prints what it did. */
export const tryOne = (
  config: Config,
  queue: QueueConfig,
  text: string
): Effect.Effect<void, CannotTry | HandlerNotLoaded | RecordFailed> =>
  Effect.gen(function* () {
    const { handler } = yield* loadHandler(queue, config.directory)
    const record = text === "-" ? yield* readRecord : Buffer.from(text)
    const { server } = yield* Database
    yield* Effect.mapError(checkReachable(server), ({ message }) => new CannotTry({ message }))
    const runner = yield* Effect.catchAllCause(makeRunner(handler, queue), (cause) =>
      Effect.fail(new CannotTry({ message: `queue "${queue.name}": its \`layer\` failed: ${Cause.pretty(cause)}` }))
    )
    const trial = yield* Effect.mapError(
      tryRecord(server, runner, record),
      ({ message }) => new CannotTry({ message: escapeLine(message) })
    )
    const { verdict } = trial
    const ending = `${describeVerdict(verdict)}\nRolled back after ${trial.elapsedMs.toFixed(1)} ms.`
    for (const part of describeWork(trial)) yield* Console.log(`${part}\n`)
    yield* verdict._tag === "DeadLetter" ? Effect.fail(new RecordFailed({ message: ending })) : Console.log(ending)
  }).pipe(Effect.scoped, Effect.provide(databaseLayer(config.postgresql)))

/** A single line is read as `push` reads it. Several, as in indented JSON, are one record. */
const readRecord: Effect.Effect<Buffer, CannotTry> = Effect.gen(function* () {
  if (process.stdin.isTTY) yield* Console.error("Type the record, then Ctrl-D.")
  const { bytes, lines } = yield* Effect.tryPromise({
    try: async () => {
      const [raw, splitter] = [await buffer(process.stdin), makeLineSplitter()]
      return { bytes: toUtf8(raw), lines: [...splitter.write(raw).records, ...splitter.end().records] }
    },
    catch: (error) => new CannotTry({ message: `Cannot read standard input: ${explainFileError(error)}` })
  })
  if (lines[0] === undefined) return yield* new CannotTry({ message: "Standard input holds no record" })
  return lines.length === 1 ? lines[0] : bytes
})

const describeWork = ({ decoded, statements, rows, emits, logs, skippedAfterCommit }: Trial): ReadonlyArray<string> => [
  ...section("Decoded", decoded === undefined ? [] : [decoded]),
  ...section("SQL", statements.map(describeStatement)),
  ...section("Rows", rows.map(formatRow)),
  ...section(
    "Emits, not pushed",
    emits.map(({ queue, base64 }) => `to ${JSON.stringify(queue)}: ${describeBytes(Buffer.from(base64, "base64"))}`)
  ),
  ...section(
    "Logs",
    logs.map((it) => `[${it.level.toUpperCase()}] ${it.message.replaceAll("\n", "\n  ")}${formatAnnotations(it)}`)
  ),
  ...section("Skipped", skippedAfterCommit === 0 ? [] : [`Tx.afterCommit effects: ${skippedAfterCommit}`])
]

const section = (title: string, items: ReadonlyArray<string>): ReadonlyArray<string> =>
  items.length === 0 ? [] : [[title, ...items.flatMap(escapeLines)].join("\n  ")]

const describeStatement = ({ text, parameters }: Statement): string =>
  [text, ...parameters.map((value, i) => `  $${i + 1} = ${value === null ? "NULL" : JSON.stringify(value)}`)].join("\n")

const describeBytes = (bytes: Buffer): string => (isUtf8(bytes) ? String(bytes) : `\\x${bytes.toString("hex")}`)

const describeVerdict = (verdict: Verdict): string => {
  switch (verdict._tag) {
    case "Stored":
      return "The record would be stored."
    case "Duplicate":
      return "The record would be skipped: its dedupe key has been seen."
    case "Redelivered":
      return describeReason(`The record would be redelivered in ${verdict.delayMs / 1000} s`, verdict.reason)
    case "DeadLetter":
      return describeReason("The record would become a dead letter", verdict.reason)
  }
}

/** An undecodable record's message starts with its path. */
const describeReason = (title: string, { kind, sqlstate, message, detail }: Reason): string => {
  const fix = sqlstate === "42P01" ? "If a migration creates it, run: millrace migratedb" : undefined
  const lines = [message, detail, fix].filter((line) => line !== undefined)
  return section(`${title} (${kind}${sqlstate === undefined ? "" : `, SQLSTATE ${sqlstate}`}):`, lines).join("")
}
