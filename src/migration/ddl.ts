import { is, SQL } from "drizzle-orm"
import { getTableConfig, type PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { quoteText, toSql, toText } from "../model/value.ts"
import { describeError } from "../postgres/failure.ts"
import { dependenciesFirst, mentions } from "./diff/words.ts"
import { loadKit, NoStatements, type Snapshot, snapshotOf } from "./kit.ts"

/** A table, view, enum or sequence of the models. One without a schema of its own has "public". */
interface ModelObject {
  readonly schema: string
  readonly name: string
  readonly withNoData?: boolean | undefined
  /** A view declared with `.existing()`, which the statements do not create. */
  readonly isExisting?: boolean | undefined
}

export interface ModelDdl {
  readonly statements: ReadonlyArray<string>
  readonly objects: ReadonlyArray<ModelObject>
}

/** The SQL that creates these models in an empty database, with the enums and schemas that they use. */
export const modelStatements = (
  models: Readonly<Record<string, object>>
): Effect.Effect<ReadonlyArray<string>, NoStatements> => Effect.map(modelDdl(models), ({ statements }) => statements)

/** Like `modelStatements`, with the names of the objects. */
export const modelDdl = (models: Readonly<Record<string, object>>): Effect.Effect<ModelDdl, NoStatements> =>
  Effect.gen(function* () {
    if (Object.keys(models).length === 0) return { statements: [], objects: [] }
    const kit = yield* loadKit
    return yield* Effect.tryPromise({
      try: async () => {
        const snapshot = snapshotOf(kit, Object.values(models))
        const restore = hideExpressions(snapshot, Object.values(models))
        const statements = await kit.generateMigration(kit.generateDrizzleJson({}), snapshot)
        return { statements: inWorkingOrder(statements.map(restore)), objects: objectsOf(snapshot) }
      },
      catch: (error) => new NoStatements({ message: `Cannot turn the models into SQL: ${describeError(error)}` })
    })
  })

const objectsOf = ({ tables, enums, sequences, views }: Snapshot): ReadonlyArray<ModelObject> =>
  [tables, enums, sequences, views]
    .flatMap((kind) => Object.values<ModelObject>(kind))
    .map(({ schema, name, withNoData, isExisting }) => ({ schema: schema || "public", name, withNoData, isExisting }))

/** drizzle-kit adds a foreign key before the unique index that it may need, and a view before one that it reads. */
const inWorkingOrder = (statements: ReadonlyArray<string>): ReadonlyArray<string> => {
  const keys = statements.filter((statement) => /^ALTER TABLE .* ADD CONSTRAINT ".*" FOREIGN KEY /.test(statement))
  const viewName = (statement: string) => /^CREATE (?:MATERIALIZED )?VIEW (?:"[^"]+"\.)?("[^"]+")/.exec(statement)?.[1]
  const views = statements.filter(viewName)
  return [
    ...statements.filter((statement) => !keys.includes(statement) && !views.includes(statement)),
    ...keys,
    ...dependenciesFirst(views, (view, other) => mentions(view, viewName(other) ?? ""))
  ]
}

/**
 * drizzle-kit misquotes JSON, array and binary defaults, leaves `$1` for a value in an expression, and cuts a check at
 * a semicolon. So it gets markers, and the function returned puts our own SQL in their place.
 */
const hideExpressions = (snapshot: Snapshot, models: ReadonlyArray<object>): ((statement: string) => string) => {
  const hidden: Array<string> = []
  const hide = (text: string) => `millrace_expression_${hidden.push(text) - 1}_`
  for (const model of models) {
    if (!is(model, PgTable)) continue
    const { schema = "public", name, columns, checks, indexes } = getTableConfig(model)
    const table = snapshot.tables[`${schema}.${name}`]
    for (const column of columns) {
      const entry = table.columns[column.name]
      if (column.default !== undefined) entry.default = hide(defaultOf(column))
      const formula: unknown = typeof column.generated?.as === "function" ? column.generated.as() : column.generated?.as
      if (is(formula, SQL)) entry.generated.as = hide(toSql(formula))
    }
    for (const check of checks) table.checkConstraints[check.name].value = hide(toSql(check.value))
    // The snapshot has them in the models' order, under names that drizzle-kit may have made up.
    const entries = Object.values<{ where?: string }>(table.indexes)
    for (const [at, { config }] of indexes.entries()) {
      const entry = (config.name === undefined ? undefined : table.indexes[config.name]) ?? entries[at]
      if (config.where !== undefined) entry.where = hide(toSql(config.where))
    }
  }
  return (statement) => statement.replace(/millrace_expression_(\d+)_/g, (marker, at) => hidden[Number(at)] ?? marker)
}

const defaultOf = (column: PgColumn): string => {
  if (is(column.default, SQL)) return `(${toSql(column.default)})`
  const value = column.default === null ? null : column.mapToDriverValue(column.default)
  // Bare, as people write them: the server keeps 0 and '0' apart.
  const isBare = typeof value === "boolean" || typeof value === "bigint" || Number.isFinite(value)
  return isBare ? String(value) : quoteText(toText(value)).trimStart()
}
