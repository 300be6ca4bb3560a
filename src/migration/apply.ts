import { SqlClient } from "@effect/sql/SqlClient"
import { PgClient } from "@effect/sql-pg/PgClient"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type pg from "pg"
import { type Attempt, CurrentAttempt } from "../database/attempt.ts"
import { toSqlError } from "../database/body.ts"
import { acquireConnection } from "../database/connection.ts"
import { Database } from "../database/database.ts"
import { ensureOwnTables, type OwnTablesUnusable } from "../database/own-tables.ts"
import type { Statement } from "../database/statements.ts"
import { explainFailure, type Place } from "./explain.ts"
import type { MigrationFile } from "./file.ts"
import { editedOf, forget, MigrationFailed, type Run, record, selectHistory } from "./history.ts"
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
    yield* ensureOwnTables(server)
    const committed: Array<Change> = []
    const place: Place = {}
    for (let finished = false; !finished; ) {
      // Another run may have had the lock since our last transaction, so each plans afresh.
      const reverted = committed.filter(({ verb }) => verb === "Reverted").length
      const goal = { ...options, down: options.down && Math.max(1, options.down - reverted) }
      const round = yield* withMigrationLock(server, (attempt) => runRound(attempt, files, goal, place)).pipe(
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
  attempt: Attempt,
  files: ReadonlyArray<MigrationFile>,
  options: Options,
  place: Place
) {
  const own = <A>(use: (run: Run) => Promise<A>) =>
    attempt.await((signal) => use((query) => attempt.query(query, signal)), toSqlError)
  place.committing = false
  const history = yield* own((run) => selectHistory(run, files))
  const steps = yield* planSteps(files, history, options)
  const changes: Array<Change> = []
  for (const file of editedOf(files, history)) {
    yield* own((run) => record(run, file))
    changes.push({ file, verb: "Accepted" })
  }
  let taken = 0
  for (const step of steps) {
    const { file, direction } = step
    // Once it has written, this transaction is one that CREATE INDEX CONCURRENTLY may wait for.
    if (!file.transaction && changes.length > 0) break
    place.file = file
    const verb = yield* Effect.scoped(runStep(step, file.transaction ? attempt : undefined, place))
    // It sends the rows that a script left in the buffer first, so their refusal is still this file's.
    yield* own((run) => (direction === "up" ? record(run, file, verb === "Adopted") : forget(run, [file])))
    place.file = undefined
    changes.push({ file, verb })
    taken++
    if (!file.transaction || options.separately) break
  }
  place.committing = true
  return { changes, finished: taken === steps.length }
})

/** Runs a step in the attempt's transaction, or with no attempt, in none. */
const runStep = Effect.fnUntraced(function* (
  { file, direction, part }: Step,
  attempt: Attempt | undefined,
  place: Place
) {
  const database = yield* Database
  const sender = attempt ?? (yield* acquireConnection(database.server.pool))
  const send = Effect.fnUntraced(function* (statements: ReadonlyArray<Statement>) {
    let result: pg.QueryResult | undefined
    for (const statement of statements) {
      place.statement = statement
      const query = { text: statement.text }
      result = yield* attempt === undefined
        ? Effect.tryPromise({ try: () => sender.query(query), catch: toSqlError })
        : attempt.await((signal) => attempt.query(query, signal), toSqlError)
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
    yield* attempt === undefined ? script : Effect.provideService(script, CurrentAttempt, attempt)
  } else yield* send(part)
  return direction === "up" ? ("Applied" as const) : ("Reverted" as const)
})
