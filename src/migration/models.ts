import * as Effect from "effect/Effect"
import { quoteName } from "../model/value.ts"
import { isServerError } from "../postgres/failure.ts"
import { runBody, toSqlError } from "../transaction/body.ts"
import { runQuery } from "../transaction/query.ts"
import type { Server } from "../transaction/transaction.ts"
import { modelStatements } from "./ddl.ts"
import { describeInFull } from "./explain.ts"
import type { MigrationFile } from "./file.ts"
import { forget, MigrationFailed, ownTableExists, type Send, selectHistory } from "./history.ts"
import { withMigrationLock } from "./lock.ts"
import { type DatabaseObject, existing, objectsOf } from "./objects.ts"

type Objects = Effect.Effect<ReadonlyArray<DatabaseObject>, MigrationFailed>

const failedTo = (verb: string) =>
  Effect.mapError(
    (error: unknown) =>
      new MigrationFailed({ message: `Cannot ${verb}: ${describeInFull(error)}\nNothing was changed.` })
  )

const DUPLICATE_TYPE_OR_SCHEMA = ["42710", "42P06"]

/** Creates those of the models that do not exist, in one transaction, and gives them. */
export const createMissing = (server: Server, models: ReadonlyArray<object>): Objects =>
  withMigrationLock(server, (run) =>
    Effect.gen(function* () {
      const send: Send = (query) => runQuery(run, query)
      const all = objectsOf(models).filter(({ foreign }) => !foreign)
      const present = yield* run.await(() => existing(send, all), toSqlError)
      const missing = all.filter((object) => !present.includes(object))
      const statements = yield* modelStatements(Object.fromEntries(missing.map(({ name, model }) => [name, model])))
      yield* run.await(async () => {
        for (const text of statements) {
          // A missing table brings its enums and its schema along, and those may be there.
          const mayExist = /^CREATE (TYPE|SCHEMA) /.test(text)
          if (mayExist) await send({ text: "SAVEPOINT may_exist" })
          await send({ text }).catch((error) => {
            if (!mayExist || !isServerError(error) || !DUPLICATE_TYPE_OR_SCHEMA.includes(error.code)) throw error
            return send({ text: "ROLLBACK TO may_exist" })
          })
        }
      }, toSqlError)
      return missing
    })
  ).pipe(failedTo("create the models"))

/** All that some handlers keep in the database. */
interface Owned {
  readonly models: ReadonlyArray<object>
  readonly files: ReadonlyArray<MigrationFile>
  readonly queues: ReadonlyArray<string>
}

/** Drops the models, and forgets the migrations and dedupe keys. Anything else that depends on a model stops it. */
export const dropOwned = (server: Server, { models, files, queues }: Owned): Objects =>
  withMigrationLock(server, (run) =>
    run.await(async () => {
      const send: Send = (query) => runQuery(run, query)
      const objects = objectsOf(models).filter(({ foreign }) => !foreign)
      const present = await existing(send, objects)
      const drop = (kind: string, names: ReadonlyArray<string>) =>
        names.length > 0 && send({ text: `DROP ${kind} IF EXISTS ${names.join(", ")}` })
      for (const { kind, name } of present.toReversed()) if (kind.endsWith("VIEW")) await drop(kind, [name])
      // Tables go in one statement, so that their foreign keys to each other do not matter.
      for (const kind of ["TABLE", "SEQUENCE", "TYPE"])
        await drop(
          kind,
          present.flatMap((object) => (object.kind === kind ? [object.name] : []))
        )
      await drop("SCHEMA", await emptiedSchemas(send, objects, files))
      const history = await selectHistory(send, files)
      if (history.length > 0) await forget(send, history)
      if (await ownTableExists(send, "dedupe"))
        for (const queue of queues)
          await send({ text: "DELETE FROM millrace.dedupe WHERE queue = $1", values: [queue] })
      return present
    }, toSqlError)
  ).pipe(failedTo("drop"))

/** The models' schemas that hold nothing now, and that the migrations would fail to create again. */
const emptiedSchemas = async (
  send: Send,
  objects: ReadonlyArray<DatabaseObject>,
  files: ReadonlyArray<MigrationFile>
): Promise<ReadonlyArray<string>> => {
  const statements = files.flatMap(({ up }) => (Effect.isEffect(up) ? [] : up))
  const created = statements.map(({ text }) => /^CREATE\s+SCHEMA\s+("(?:[^"]|"")+"|\S+)/i.exec(text)?.[1])
  const emptied: Array<string> = []
  for (const schema of new Set(objects.flatMap(({ schema }) => schema ?? []))) {
    const name = quoteName(schema)
    if (!created.some((it) => it === name || it?.toLowerCase() === schema)) continue
    const text = "SELECT FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = to_regnamespace($1)"
    if ((await send({ text, values: [name] })).rowCount === 0) emptied.push(name)
  }
  return emptied
}

/** Refreshes the materialized views among the models, in one transaction, and gives those that exist. */
export const refreshViews = (server: Server, models: ReadonlyArray<object>): Objects =>
  runBody(server, "BEGIN ISOLATION LEVEL READ COMMITTED", 1, (run) =>
    run.await(async () => {
      const all = objectsOf(models).filter(({ kind }) => kind === "MATERIALIZED VIEW")
      const views = await existing((query) => runQuery(run, query), all)
      for (const { name } of views) await runQuery(run, { text: `REFRESH MATERIALIZED VIEW ${name}` })
      return views
    }, toSqlError)
  ).pipe(failedTo("refresh the views"))
