import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Schedule from "effect/Schedule"
import { tableFactsQuery } from "../database/catalog.ts"
import type { Query } from "../database/connection.ts"
import { withConnection } from "../database/direct.ts"
import { describeError, findConflict } from "../database/failure.ts"
import { defaultRetry } from "../database/retry.ts"
import { beginStatement, openTransaction, type Server } from "../database/transaction.ts"
import { toText } from "../model/value.ts"
import type { Reason } from "../source/outcome.ts"
import { type LogEntry, showValue } from "../telemetry/entry.ts"
import { collectLogs } from "../telemetry/logger.ts"
import { Aborted, type Doubted, type Ran, runBatch } from "./batch.ts"
import { digestOf } from "./dedupe.ts"
import { failureOfError } from "./reason.ts"
import type { Runner } from "./runner.ts"
import { type ShownRow, shownRows } from "./shown-rows.ts"

/** What one record would do. Plain data, whose text comes from the record: escape it wherever it is shown. */
export interface Trial {
  readonly verdict: Verdict
  /** The value that `process` gets, as Node would print it. Missing if the record is undecodable. */
  readonly decoded: string | undefined
  readonly statements: ReadonlyArray<Statement>
  readonly rows: ReadonlyArray<ShownRow>
  readonly emits: ReadonlyArray<{ readonly queue: string; readonly base64: string }>
  readonly logs: ReadonlyArray<LogEntry>
  /** How many `Tx.afterCommit` effects were not run. */
  readonly skippedAfterCommit: number
  readonly elapsedMs: number
}

export type Verdict =
  | { readonly _tag: "Stored" }
  | { readonly _tag: "Duplicate" }
  | { readonly _tag: "Redelivered"; readonly reason: Reason; readonly delayMs: number }
  | { readonly _tag: "DeadLetter"; readonly reason: Reason }

export interface Statement {
  readonly text: string
  readonly parameters: ReadonlyArray<string | null>
}

/** There is no verdict, for a reason that is not the record's: a missing table, an outage or the like. */
export class CannotTry extends Data.TaggedError("CannotTry")<{ readonly message: string }> {}

/** Somebody is waiting for the answer, so conflicts and doubts get only this many more transactions. */
const MAX_RERUNS = 5

/** Runs one record as a worker would, and rolls back. It needs neither Redis nor the schema `millrace`. */
export const tryRecord = (server: Server, runner: Runner, record: Buffer): Effect.Effect<Trial, CannotTry> =>
  Effect.gen(function* () {
    const usable = yield* withUsableDedupe(server, runner)
    const doubts = new Set<number>()
    let number = 1
    const goesOn = (error: Aborted | Doubted): boolean => {
      if (error._tag === "Doubted") for (const index of error.indexes) doubts.add(index)
      else if (findConflict(error.error) === undefined) return false
      else number++
      return true
    }
    return yield* Effect.retry(
      Effect.suspend(() => runAndRollBack(server, usable, record, doubts, number)),
      { while: goesOn, schedule: Schedule.intersect(defaultRetry, Schedule.recurs(MAX_RERUNS)) }
    )
  }).pipe(
    Effect.mapError((error) => {
      const why = error._tag === "Aborted" ? describeError(error.error) : "the database kept changing under the record"
      return new CannotTry({ message: `queue "${runner.queue.name}": ${why}` })
    })
  )

/** Where `run` has never made the table of keys, no record is a duplicate, but a key can still fail to compute. */
const withUsableDedupe = (server: Server, runner: Runner): Effect.Effect<Runner, Aborted> =>
  Effect.gen(function* () {
    const { dedupe, ...handler } = runner.handler
    if (dedupe === undefined) return runner
    const { rowCount } = yield* withConnection(server, (connection) =>
      connection.query("SELECT FROM pg_tables WHERE schemaname = 'millrace' AND tablename = 'dedupe'")
    ).pipe(Effect.mapError((error) => new Aborted({ error })))
    if (rowCount !== 0) return runner
    const process: Runner["process"] = (record, delivery) => {
      digestOf(runner.queue.name, dedupe(record))
      return runner.process(record, delivery)
    }
    return { ...runner, handler, process }
  })

/** What the batch's result does not tell. */
interface Seen {
  decoded?: string
  processed?: true
  failure?: unknown
}

const runAndRollBack = (
  server: Server,
  runner: Runner,
  record: Buffer,
  doubts: ReadonlySet<number>,
  number: number
): Effect.Effect<Trial, Aborted | Doubted> =>
  Effect.gen(function* () {
    const transaction = yield* Effect.mapError(
      openTransaction(server, beginStatement(runner.handler.isolation), number),
      (error) => new Aborted({ error })
    )
    const seen: Seen = {}
    const logs: Array<LogEntry> = []
    const statements: Array<Statement> = []
    transaction.showWrites = true
    transaction.connection.observe = (query) => {
      if (!isOurs(query)) statements.push(toStatement(query))
    }
    const claim = { records: [record], histories: [] }
    const batch = runBatch({ runner: watched(runner, seen), transaction, claim, doubts, verdicts: new Map() }, 0, 1)
    const startedAt = performance.now()
    const ran = yield* Logger.withMinimumLogLevel(collectLogs(batch, logs), LogLevel.Debug)
    // What COMMIT would still check.
    const refusal = yield* Effect.promise(() => transaction.checkDeferred().then(() => undefined, failureOfError))
    if (transaction.fatal !== undefined) return yield* Effect.fail(new Aborted(transaction.fatal))
    const followUps = refusal === undefined ? ran.followUps : []
    return {
      verdict: refusal === undefined ? verdictOf(ran, seen) : { _tag: "DeadLetter" as const, reason: refusal.reason },
      decoded: seen.decoded,
      statements,
      rows: shownRows(followUps),
      emits: refusal === undefined ? ran.outcome.emits : [],
      logs,
      skippedAfterCommit: followUps.filter(({ _tag }) => _tag === "AfterCommit").length,
      elapsedMs: performance.now() - startedAt
    }
  }).pipe(Effect.scoped)

const watched = (runner: Runner, seen: Seen): Runner => ({
  ...runner,
  // Printed at once, since `process` may change the value.
  decode: (bytes) =>
    Effect.tap(runner.decode(bytes), (value) => {
      seen.decoded = showValue(value)
    }),
  process: (record, delivery) => {
    seen.processed = true
    return Effect.tapError(runner.process(record, delivery), (failure) =>
      Effect.sync(() => Object.assign(seen, { failure }))
    )
  }
})

const verdictOf = ({ outcome }: Ran, seen: Seen): Verdict => {
  const [[deadLetter], [redelivery]] = [outcome.deadLetters, outcome.redeliveries]
  if (deadLetter !== undefined) return { _tag: "DeadLetter", reason: deadLetter.reason }
  if (redelivery === undefined) return { _tag: seen.processed ? "Stored" : "Duplicate" }
  return { _tag: "Redelivered", reason: failureOfError(seen.failure, "failure").reason, delayMs: redelivery.delayMs }
}

/** A handler's own SQL always comes as an object, and its buffered rows as an INSERT or COPY in a bare string. */
const isOurs = (query: Query): boolean =>
  typeof query === "string"
    ? !/^(INSERT|COPY) /.test(query)
    : query.text === toStatement(tableFactsQuery("")).text || /\b(FROM|INTO) millrace\.dedupe\b/.test(query.text)

const toStatement = (query: Query): Statement =>
  typeof query === "string"
    ? { text: query.trim(), parameters: [] }
    : { text: query.text, parameters: (query.values ?? []).map(toText) }
