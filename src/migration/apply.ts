import { SqlClient } from "@effect/sql/SqlClient"
import { PgClient } from "@effect/sql-pg/PgClient"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type pg from "pg"
import { ensureOwnTables, type OwnTablesUnusable } from "../postgres/own-tables.ts"
import type { Statement } from "../postgres/statements.ts"
import { toSqlError } from "../transaction/body.ts"
import { Database } from "../transaction/database.ts"
import { runQuery } from "../transaction/query.ts"
import { CurrentRun, type Run } from "../transaction/run.ts"
import { insideTransaction, outsideTransaction } from "./execute.ts"
import { explainFailure, type Place } from "./explain.ts"
import type { MigrationFile } from "./file.ts"
import { editedOf, forget, MigrationFailed, record, type Send, selectHistory } from "./history.ts"
import { withMigrationLock } from "./lock.ts"
import { type Goal, planSteps, type Step } from "./plan.ts"

/** What was done with a file, and committed. */
export interface Change {
  readonly file: MigrationFile
  readonly verb: "Applied" | "Adopted" | "Reverted" | "Accepted"
}

interface Options extends Goal {
  /** Commit each migration by itself. */
  readonly separately?: boolean
  /** Told of each change once it is committed. */
  readonly report?: (change: Change) => Effect.Effect<void>
}

/**
 * Takes the database to the goal in one transaction. A migration that wants none cuts it in two: those before it are
 * committed first, and a transaction that does nothing else holds the lock while it runs on a second connection.
 */
export const applyMigrations = (
  files: ReadonlyArray<MigrationFile>,
  options: Options = {}
): Effect.Effect<ReadonlyArray<Change>, MigrationFailed | OwnTablesUnusable, Database> =>
  Effect.gen(function* () {
    const { server } = yield* Database
    yield* ensureOwnTables(server, "migrate")
    const committed: Array<Change> = []
    const place: Place = {}
    // What a migration without a transaction has done cannot be rolled back.
    const mayRepeat = () => place.file?.transaction !== false
    for (let finished = false; !finished; ) {
      // Another run may have had the lock since our last transaction, so each plans afresh.
      const reverted = committed.filter(({ verb }) => verb === "Reverted").length
      const goal = { ...options, down: options.down && Math.max(1, options.down - reverted) }
      const round = yield* withMigrationLock(server, (run) => runRound(run, files, goal, place), mayRepeat).pipe(
        Effect.catchAllCause((cause) => {
          const error = Cause.squash(cause)
          if (error instanceof MigrationFailed) return error
          return new MigrationFailed({ message: explainFailure(error, place, committed.length > 0) })
        })
      )
      committed.push(...round.changes)
      if (options.report !== undefined) yield* Effect.forEach(round.changes, options.report)
      finished = round.finished
    }
    return committed
  })

const runRound = Effect.fnUntraced(function* (
  run: Run,
  files: ReadonlyArray<MigrationFile>,
  options: Options,
  place: Place
) {
  const own = <A>(use: (send: Send) => Promise<A>) =>
    run.await((signal) => use((query) => runQuery(run, query, signal)), toSqlError)
  Object.assign(place, { file: undefined, statement: undefined, committing: false })
  const history = yield* own((send) => selectHistory(send, files))
  const steps = yield* planSteps(files, history, options)
  const changes: Array<Change> = []
  for (const file of editedOf(files, history)) {
    yield* own((send) => record(send, file))
    changes.push({ file, verb: "Accepted" })
  }
  let taken = 0
  for (const step of steps) {
    const { file, direction } = step
    // Once it has written, this transaction is one that CREATE INDEX CONCURRENTLY may wait for.
    if (!file.transaction && changes.length > 0) break
    place.file = file
    const verb = yield* Effect.scoped(runStep(step, file.transaction ? run : undefined, place))
    // It sends the rows that a script left in the buffer first, so their refusal is still this file's.
    yield* own((send) => (direction === "up" ? record(send, file, verb === "Adopted") : forget(send, [file])))
    place.file = undefined
    changes.push({ file, verb })
    taken++
    if (!file.transaction || options.separately) break
  }
  place.committing = true
  return { changes, finished: taken === steps.length }
})

/** Runs a step in the run's transaction, or with no run, in none. */
const runStep = Effect.fnUntraced(function* ({ file, direction, part }: Step, run: Run | undefined, place: Place) {
  const database = yield* Database
  const execute = run === undefined ? yield* outsideTransaction(database.server) : insideTransaction(run)
  const send = Effect.fnUntraced(function* (statements: ReadonlyArray<Statement>) {
    let result: pg.QueryResult | undefined
    for (const statement of statements) {
      place.statement = statement
      result = yield* execute(statement)
    }
    place.statement = undefined
    return result
  })
  if (direction === "up" && file.adopt.length > 0) {
    const rows = (yield* send(file.adopt))?.rows ?? []
    const [answer = null, ...rest] = rows.flatMap((row) => Object.values(row))
    if (answer === true && rest.length === 0) return "Adopted" as const
    if ((answer !== false && answer !== null) || rest.length > 0)
      return yield* Effect.fail(new Error("its adopt part must end in a query that gives one boolean"))
  }
  if (Effect.isEffect(part)) {
    const services = Context.make(SqlClient, database.client).pipe(Context.add(PgClient, database.client))
    // The types of Migration.make keep a script that has no transaction from asking for one.
    const script = Effect.provide(part, services) as Effect.Effect<unknown, unknown, Database>
    yield* run === undefined ? script : Effect.provideService(script, CurrentRun, run)
  } else yield* send(part)
  return direction === "up" ? ("Applied" as const) : ("Reverted" as const)
})
