import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { quoteName } from "../../model/value.ts"
import type { Connection } from "../../postgres/connection.ts"
import { withConnection } from "../../postgres/direct.ts"
import { describeError } from "../../postgres/failure.ts"
import type { Server } from "../../transaction/transaction.ts"
import { type ModelDdl, modelDdl } from "../ddl.ts"
import type { NoStatements } from "../kit.ts"
import { type Catalog, counterpart, keepObjects, type Named, objectsIn, readCatalog } from "./catalog.ts"
import { lossesBetween } from "./losses.ts"
import { createdBy, keyOf } from "./ownership.ts"
import { applyRenames, type Renames, renameStatements, resolveRenames, reversed } from "./rename.ts"
import { buildInScratch, isAboutAccess } from "./scratch.ts"
import { statementsBetween } from "./statements.ts"

export class CannotCompare extends Data.TaggedError("CannotCompare")<{ readonly message: string }> {}

interface Comparison {
  readonly models: Readonly<Record<string, object>>
  /** The up parts of the handler's migrations, in order. They tell what it owns besides its models. */
  readonly history: ReadonlyArray<string>
  /** The same for each other handler. */
  readonly otherHistories: ReadonlyArray<ReadonlyArray<string>>
  /** As given to `--rename`. */
  readonly renames: ReadonlyArray<string>
}

interface Difference {
  readonly up: ReadonlyArray<string>
  readonly down: ReadonlyArray<string>
  /** The data that `up` drops, in words. */
  readonly losses: ReadonlyArray<string>
}

/** Compares a handler's models with the live database, which it leaves as it is. */
export const compare = (
  server: Pick<Server, "pool">,
  comparison: Comparison
): Effect.Effect<Difference, CannotCompare | NoStatements> =>
  Effect.gen(function* () {
    const ddl = yield* modelDdl(comparison.models)
    if (ddl.statements.some(isAboutAccess))
      yield* Effect.logWarning("Roles, policies and row-level security are not compared. Write their SQL by hand")
    return yield* Effect.mapError(
      withConnection(server, async (connection) => {
        const { live, wanted } = await readBothSides(connection, ddl, comparison)
        const renames = resolveRenames(comparison.renames, live, wanted)
        return {
          up: migrate(live, wanted, renames),
          down: migrate(wanted, live, reversed(renames)),
          losses: lossesBetween(applyRenames(live, renames), wanted)
        }
      }),
      (error) => new CannotCompare({ message: describeError(error) })
    )
  })

const migrate = (from: Catalog, to: Catalog, renames: Renames) => [
  ...renameStatements(renames),
  ...statementsBetween(applyRenames(from, renames), to)
]

// The server prints constants by these settings, and the file must mean the same on any server.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '10s'; SET LOCAL jit = off;
  SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO'; SET LOCAL standard_conforming_strings = on`

const readBothSides = async (connection: Connection, ddl: ModelDdl, { history, otherHistories }: Comparison) => {
  await connection.query(BEGIN)
  const { rows } = await connection.query<{ schema: string | null }>("SELECT current_schema() AS schema")
  const schema = rows[0]?.schema
  if (!schema) throw new Error("No schema of the search_path exists. Create one, or correct the search_path")
  const { catalog, respell, existing } = await buildInScratch(connection, ddl, schema)
  const created = createdBy(history, schema).filter((it) => !existing.map(keyOf).includes(keyOf(it)))
  const theirs = new Set(otherHistories.flatMap((other) => createdBy(other, schema)).map(keyOf))
  for (const object of created) theirs.delete(keyOf(object))
  const modelled = keepObjects(catalog, (object) => !theirs.has(keyOf(object)))
  await connection.query(`SET LOCAL search_path = ${quoteName(schema)}`)
  const owned = respell(await readCatalog(connection, [...created, ...objectsIn(modelled)]))
  const live = keepObjects(owned, (it) => counterpart(objectsIn(modelled), it) !== undefined || !isUsed(it, modelled))
  await connection.query("ROLLBACK")
  // A schema may hold more than we see, so only a down part drops one, and only one that its up part made.
  const added = modelled.schemas.filter(
    (it) => !counterpart(live.schemas, it) && objectsIn(modelled).some((o) => o.schema === it.name)
  )
  return { live, wanted: { ...modelled, schemas: [...live.schemas, ...added] } }
}

/** A type or sequence from a hand-written migration stays while a column names it, though no model declares it. */
const isUsed = ({ sql }: Named, { tables }: Catalog) =>
  tables
    .flatMap(({ columns }) => columns)
    .some((column) => [sql, `${sql}[]`].includes(column.type) || column.default?.includes(`nextval('${sql}'`))
