import { randomUUID } from "node:crypto"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Schedule from "effect/Schedule"
import { toText } from "../../model/value.ts"
import { droppedKeys } from "../../payload/dropped.ts"
import type { Query } from "../../postgres/connection.ts"
import { withConnection } from "../../postgres/direct.ts"
import { describeError, findConflict } from "../../postgres/failure.ts"
import { defaultRetry } from "../../postgres/retry.ts"
import type { Records } from "../../record/claim.ts"
import { asIfRead, whyUnreadable } from "../../record/flat.ts"
import type { Outcome, Reason } from "../../record/outcome.ts"
import { formatPath, type Path } from "../../record/undecodable.ts"
import { CATALOG_QUERY } from "../../table/facts.ts"
import { type LogEntry, showValue } from "../../telemetry/entry.ts"
import { collectLogs } from "../../telemetry/logger.ts"
import { beginStatement, type OpenTransaction, type Server, withTransaction } from "../../transaction/transaction.ts"
import { runBatch } from "../batch.ts"
import { Aborted, aborted, type Doubted, type Ran } from "../bisect.ts"
import type { BoundHandler } from "../bound-handler.ts"
import { digestOf } from "../dedupe.ts"
import { failureOfError } from "../failure.ts"
import { readKeys } from "../keys.ts"
import { ClaimNotes } from "../notes.ts"
import { prepareAll, untilPrepared } from "../prepare.ts"
import { type ShownRow, shownRows } from "../shown-rows.ts"
import { noteSlowSteps } from "../slow-steps.ts"
import type { Range } from "../work.ts"

/** What one record would do. Plain data, whose text comes from the record: escape it wherever it is shown. */
export interface Trial {
  readonly verdict: Verdict
  /** The value that `process` gets, as Node would print it. Missing if the record is undecodable. */
  readonly decoded: string | undefined
  /** The paths of the record's keys that its schema leaves out of that value. One stands for all items of an array. */
  readonly droppedKeys: ReadonlyArray<string>
  /** The same as `decoded` for the value of `prepare`, if that has succeeded. */
  readonly prepared?: string | undefined
  readonly statements: ReadonlyArray<Statement>
  readonly rows: ReadonlyArray<ShownRow>
  readonly emits: Readonly<Outcome["emits"]>
  readonly logs: ReadonlyArray<LogEntry>
  /** The steps that would keep a batch of such records off the fast path, and why. */
  readonly slowSteps: ReadonlyArray<string>
  /** The failure may be one that every record would meet, so a worker would not blame this one at once. */
  readonly needsEvidence?: boolean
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

/**
 * Runs one record as a worker would, and rolls back. What its `prepare` does stands. It needs neither Redis nor the
 * schema `millrace`. Give it as a claim's, for it to have that `Delivery`.
 */
export const tryRecord = (
  server: Server,
  bound: BoundHandler,
  record: Buffer | Records
): Effect.Effect<Trial, CannotTry> =>
  Effect.gen(function* () {
    const slow = new Set<string>()
    const usable = yield* withUsableDedupe(server, noteSlowSteps(bound, slow))
    const claim = Buffer.isBuffer(record)
      ? { id: randomUUID(), origin: "", records: [asIfRead(bound.queue, record)], histories: [] }
      : record
    const why = claim.records[0] && whyUnreadable(bound.queue, claim.records[0])
    const notes = new ClaimNotes({ records: claim.records, rejects: why === undefined ? [] : [[0, why]] })
    const range = { bound: usable, claim, notes, first: 0, limit: 1 }
    const before = yield* prepare(server, range)
    let number = 1
    const goesOn = (error: Aborted | Doubted): boolean => {
      if (error._tag === "Doubted") {
        for (const index of error.indexes) notes.doubts.add(index)
        for (const it of notes.sightings) if (it._tag === "Suspect") notes.blame(it.suspicion.signature, "all")
      } else if (findConflict(error.error) === undefined) return false
      else number++
      return true
    }
    const trial = yield* Effect.retry(
      Effect.suspend(() => runAndRollBack(server, range, number)),
      { while: goesOn, schedule: Schedule.intersect(defaultRetry, Schedule.recurs(MAX_RERUNS)) }
    )
    const [decoded, bytes] = [trial.decoded ?? before.decoded, claim.records[0]]
    const dropped =
      decoded === undefined || bytes === undefined
        ? []
        : yield* Effect.promise(() => droppedKeys(bound.handler.payload, bytes))
    return {
      ...trial,
      decoded,
      droppedKeys: firstOfEach(dropped).map(formatPath),
      prepared: before.prepared,
      logs: [...before.logs, ...trial.logs],
      slowSteps: [...slow],
      needsEvidence: before.needsEvidence || (notes.blamed.size > 0 && "reason" in trial.verdict)
    }
  }).pipe(
    Effect.mapError((error) => {
      const why = error._tag === "Aborted" ? describeError(error.error) : "the database kept changing under the record"
      return new CannotTry({ message: `queue "${bound.queue.name}": ${why}` })
    })
  )

const firstOfEach = (paths: ReadonlyArray<Path>): ReadonlyArray<Path> => {
  const seen = new Set<string>()
  return paths.filter((path) => {
    const keys = JSON.stringify(path.filter((step) => typeof step === "string"))
    return !seen.has(keys) && seen.add(keys)
  })
}

/** What comes before the transaction. */
const prepare = (
  server: Server,
  unwatched: Range
): Effect.Effect<Pick<Trial, "decoded" | "prepared" | "logs"> & { readonly needsEvidence: boolean }, Aborted> => {
  const [seen, logs]: [Seen, Array<LogEntry>] = [{}, []]
  const range = { ...unwatched, bound: watched(unwatched.bound, seen) }
  return Effect.gen(function* () {
    yield* readKeys(range)
    const stuck = range.bound.preparer && (yield* prepareAll(server, range))
    if (stuck?.attempt?._tag === "Stopped") return yield* Effect.fail(new Aborted({ error: stuck.attempt.error }))
    stuck?.blame()
    yield* untilPrepared(range)
    const attempt = range.notes.preparations[0]?.attempt
    const prepared = attempt?._tag === "Value" ? showValue(attempt.value) : undefined
    return { decoded: seen.decoded, prepared, logs, needsEvidence: stuck !== undefined }
  }).pipe(
    Effect.onError(() => Effect.sync(() => range.notes.stopPreparing())),
    (steps) => Logger.withMinimumLogLevel(collectLogs(steps, logs), LogLevel.Debug)
  )
}

/** Where `run` has never made the table of keys, no record is a duplicate, but a key can still fail to compute. */
const withUsableDedupe = (server: Server, bound: BoundHandler): Effect.Effect<BoundHandler, Aborted> =>
  Effect.gen(function* () {
    const { dedupe, ...handler } = bound.handler
    if (dedupe === undefined) return bound
    const { rowCount } = yield* withConnection(server, (connection) =>
      connection.query("SELECT FROM pg_tables WHERE schemaname = 'millrace' AND tablename = 'dedupe'")
    ).pipe(Effect.mapError(aborted))
    if (rowCount !== 0) return bound
    const process: BoundHandler["process"] = (record, delivery, prepared) => {
      digestOf(bound.queue.name, dedupe(record))
      return bound.process(record, delivery, prepared)
    }
    return { ...bound, handler, process }
  })

/** What the batch's result does not tell. */
interface Seen {
  decoded?: string
  processed?: true
  failure?: unknown
}

const runAndRollBack = (server: Server, range: Range, number: number): Effect.Effect<Observed, Aborted | Doubted> => {
  const { handler, habits } = range.bound
  const opening = { begin: beginStatement(handler.isolation), number, changedTables: habits.changedTables }
  return withTransaction(server, opening, aborted, (transaction) => observe(transaction, range))
}

type Observed = Omit<Trial, "slowSteps" | "droppedKeys">

const observe = (transaction: OpenTransaction, range: Range): Effect.Effect<Observed, Aborted | Doubted> =>
  Effect.gen(function* () {
    const { bound, notes } = range
    const seen: Seen = {}
    const logs: Array<LogEntry> = []
    const statements: Array<Statement> = []
    transaction.connection.observe = (query) => {
      if (!isOurs(query)) statements.push(toStatement(query))
    }
    const batch = runBatch({ ...range, bound: watched(bound, seen), transaction, keepSteps: true })
    const startedAt = performance.now()
    const ran = yield* Logger.withMinimumLogLevel(collectLogs(batch, logs), LogLevel.Debug)
    // What COMMIT would still check.
    const refusal = yield* Effect.promise(() => transaction.checkDeferred().then(() => undefined, failureOfError))
    const { halt } = transaction
    if (halt?._tag === "Aborted") return yield* Effect.fail(new Aborted({ error: halt.error }))
    const followUps = refusal === undefined ? ran.followUps : []
    return {
      verdict:
        refusal === undefined ? verdictOf(ran, seen, notes) : { _tag: "DeadLetter" as const, reason: refusal.reason },
      decoded: seen.decoded,
      statements,
      rows: refusal === undefined ? shownRows(ran.steps) : [],
      emits: refusal === undefined ? ran.outcome.emits : [],
      logs,
      skippedAfterCommit: followUps.filter(({ _tag }) => _tag === "AfterCommit").length,
      elapsedMs: performance.now() - startedAt
    }
  })

const watched = (bound: BoundHandler, seen: Seen): BoundHandler => ({
  ...bound,
  // Printed at once, since `process` may change the value.
  decode: (bytes) =>
    Effect.tap(bound.decode(bytes), (value) => {
      seen.decoded = showValue(value)
    }),
  process: (record, delivery, prepared) => {
    seen.processed = true
    return Effect.tapError(bound.process(record, delivery, prepared), (failure) =>
      Effect.sync(() => Object.assign(seen, { failure }))
    )
  }
})

const verdictOf = ({ outcome }: Ran, seen: Seen, { verdicts }: ClaimNotes): Verdict => {
  const [[deadLetter], [redelivery]] = [outcome.deadLetters, outcome.redeliveries]
  if (deadLetter !== undefined) return { _tag: "DeadLetter", reason: deadLetter.reason }
  if (redelivery === undefined) return { _tag: seen.processed ? "Stored" : "Duplicate" }
  const { reason } = verdicts.get(0) ?? failureOfError(seen.failure, "failure")
  return { _tag: "Redelivered", reason, delayMs: redelivery.delayMs }
}

/** A handler's own SQL and its lookups always come as an object, and its buffered writes in a bare string. */
const isOurs = (query: Query): boolean =>
  typeof query === "string"
    ? !/^(INSERT|COPY|UPDATE|DELETE) /.test(query)
    : query.text.startsWith(CATALOG_QUERY) || /\b(FROM|INTO) millrace\.dedupe\b/.test(query.text)

const toStatement = (query: Query): Statement =>
  typeof query === "string"
    ? { text: query.trim(), parameters: [] }
    : { text: query.text, parameters: (query.values ?? []).map(toText) }
