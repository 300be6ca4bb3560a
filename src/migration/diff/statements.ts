import {
  type Catalog,
  type Column,
  counterpart,
  type Enum,
  missingFrom,
  objectsIn,
  type Rule,
  type Table,
  type View
} from "./catalog.ts"
import { alterColumn, defineColumn, unusualOptions } from "./columns.ts"
import { canExtend, createEnum, extendEnum, replaceEnum } from "./enums.ts"
import { addRule, defineConstraint, dropRule, isIndex, matchRules, renameRule } from "./rules.ts"
import { dependenciesFirst, mentions } from "./words.ts"

/** The statements that turn one catalog into the other. None has CASCADE, so what others built on it is never lost. */
export const statementsBetween = (from: Catalog, to: Catalog): ReadonlyArray<string> => {
  const uses = expressionsIn(to)
  const enums = pairs(from.enums, to.enums)
  const replaced = enums.filter(([old, next]) => !canExtend(old, next, uses)).map(([, next]) => next)
  const replacements = replaced.map(replaceEnum)
  const changes = pairs(from.tables, to.tables).map(([old, next]) => planTable(old, next, replaced))
  for (const change of changes) releaseForeignKeys(change, changes)
  const [dropped, created] = [missingFrom(to.tables, from.tables), missingFrom(from.tables, to.tables)]
  const stale = staleViews(from, to, changes, replaced)
  const staying = missingFrom(stale, from.views)

  const leaving = [
    ...changes.flatMap(({ from, kept }) => rulesOf(from, (rule) => !kept.has(rule))),
    ...dropped.flatMap((table) => rulesOf(table, (rule) => isForeignKey(rule) && rule.references !== table.sql))
  ]
  const coming = [
    ...changes.flatMap(({ to, kept }) => rulesOf(to, (rule) => ![...kept.values()].includes(rule))),
    ...created.flatMap((table) => rulesOf(table, (rule) => isIndex(rule) || isForeignKey(rule)))
  ]
  return [
    ...inReadingOrder(stale)
      .reverse()
      .map((view) => `DROP ${view.kind} ${view.sql}`),
    ...foreignKeysLast(leaving)
      .reverse()
      .map(([table, rule]) => dropRule(table, rule)),
    ...dropped.map((table) => `DROP TABLE ${table.sql}`),
    ...changes.flatMap(({ to, kept }) =>
      [...kept].filter(([old, next]) => old.sql !== next.sql).map(([old, next]) => renameRule(to, old, next))
    ),
    ...createSchemas(from, to),
    ...missingFrom(from.enums, to.enums).map(createEnum),
    ...enums.flatMap(([old, next]) => (replaced.includes(next) ? [] : extendEnum(old, next))),
    ...replacements.flatMap(({ before }) => before),
    ...to.sequences.flatMap((sequence) => {
      const [old, { sql, options }] = [counterpart(from.sequences, sequence), sequence]
      if (old === undefined) return [["CREATE SEQUENCE", sql, ...unusualOptions(options, "bigint")].join(" ")]
      return String(old.options) === String(options) ? [] : [`ALTER SEQUENCE ${sql} ${options.join(" ")}`]
    }),
    ...changes.flatMap(alterTable),
    ...created.map(createTable),
    ...foreignKeysLast(coming).map(([table, rule]) => addRule(table, rule)),
    ...inReadingOrder(missingFrom(staying, to.views)).flatMap((view) => createView(view, counterpart(stale, view))),
    ...replacements.map(({ after }) => after),
    ...missingFrom(to.enums, from.enums).map(({ sql }) => `DROP TYPE ${sql}`),
    ...missingFrom(to.sequences, from.sequences).map(({ sql }) => `DROP SEQUENCE ${sql}`),
    ...missingFrom(to.schemas, from.schemas).map(({ sql }) => `DROP SCHEMA ${sql}`)
  ]
}

const pairs = <A extends Table | Column | Enum>(from: ReadonlyArray<A>, to: ReadonlyArray<A>): Array<[A, A]> =>
  to.flatMap((next): Array<[A, A]> => {
    const old = counterpart(from, next)
    return old === undefined ? [] : [[old, next]]
  })

const expressionsIn = ({ tables, views }: Catalog): ReadonlyArray<string> => [
  ...tables.flatMap(({ columns }) => columns.map((column) => column.default ?? column.generated ?? "")),
  ...[...tables.flatMap(({ rules }) => rules), ...views].map(({ definition }) => definition)
]

const usesEnum = (sql: string, enums: ReadonlyArray<Enum>) => enums.some((type) => sql.includes(`::${type.sql}`))

interface TableChange {
  readonly from: Table
  readonly to: Table
  readonly retyped: ReadonlyArray<Column>
  /** With the generated columns that are dropped and added again, as they cannot be altered. */
  readonly dropped: ReadonlyArray<Column>
  readonly kept: Map<Rule, Rule>
}

const planTable = (from: Table, to: Table, replaced: ReadonlyArray<Enum>): TableChange => {
  const columns = pairs(from.columns, to.columns)
  const retyped = columns
    .filter(([old, next]) => old.type !== next.type || replaced.some(({ sql }) => [sql, `${sql}[]`].includes(old.type)))
    .map(([old]) => old)
  const remade = columns.filter(
    ([old, { generated }]) =>
      generated !== null &&
      (old.generated !== generated ||
        usesEnum(generated, replaced) ||
        retyped.some((column) => column === old || mentions(generated, column.sql)))
  )
  const dropped = [...missingFrom(to.columns, from.columns), ...remade.map(([old]) => old)]
  const intact = from.rules.filter(
    ({ definition }) => !usesEnum(definition, replaced) && !remade.some(([{ sql }]) => mentions(definition, sql))
  )
  return { from, to, retyped, dropped, kept: matchRules(intact, to.rules) }
}

const isForeignKey = ({ kind }: Rule) => kind === "foreign key"

/** A foreign key is made again if a type changes at either end, or if a key that it may rest on goes. */
const releaseForeignKeys = ({ kept, retyped }: TableChange, changes: ReadonlyArray<TableChange>): void => {
  for (const rule of [...kept.keys()].filter(isForeignKey)) {
    const target = changes.find(({ from }) => from.sql === rule.references)
    const losesKey = target?.from.rules.some((it) => ["key", "unique index"].includes(it.kind) && !target.kept.has(it))
    const ends = [...retyped, ...(target?.retyped ?? [])]
    if (losesKey || ends.some(({ sql }) => mentions(rule.definition, sql))) kept.delete(rule)
  }
}

const rulesOf = (table: Table, keep: (rule: Rule) => boolean) =>
  table.rules.filter(keep).map((rule): [Table, Rule] => [table, rule])

const foreignKeysLast = (rules: ReadonlyArray<[Table, Rule]>) =>
  rules.toSorted(([, one], [, other]) => Number(isForeignKey(one)) - Number(isForeignKey(other)))

const createSchemas = (from: Catalog, to: Catalog): ReadonlyArray<string> => {
  const isUsed = (catalog: Catalog, name: string, sql: string) =>
    objectsIn(catalog).some((object) => object.schema === name && object.sql.startsWith(`${sql}.`))
  return to.schemas
    .filter(({ name, sql }) => isUsed(to, name, sql) && !isUsed(from, name, sql))
    .map(({ sql }) => `CREATE SCHEMA IF NOT EXISTS ${sql}`)
}

const createTable = (table: Table): string => {
  const constraints = table.rules.filter((rule) => !isIndex(rule) && !isForeignKey(rule))
  const lines = [...table.columns.map((column) => defineColumn(table, column)), ...constraints.map(defineConstraint)]
  return `CREATE TABLE ${table.sql} (\n  ${lines.join(",\n  ")}\n)`
}

const alterTable = ({ from, to, retyped, dropped }: TableChange): ReadonlyArray<string> => {
  const staying = from.columns.filter((column) => !dropped.includes(column))
  const generatedLast = (columns: ReadonlyArray<Column>) =>
    columns.toSorted((one, other) => Number(one.generated !== null) - Number(other.generated !== null))
  // A column that stops being generated lets go of those that it reads, before they are changed or dropped.
  const freed = pairs(staying, to.columns).filter(([old, next]) => old.generated !== null && next.generated === null)
  return [
    ...freed.map(([{ sql }]) => `ALTER TABLE ${to.sql} ALTER COLUMN ${sql} DROP EXPRESSION`),
    ...generatedLast(dropped)
      .reverse()
      .map(({ sql }) => `ALTER TABLE ${to.sql} DROP COLUMN ${sql}`),
    ...pairs(staying, to.columns).flatMap(([old, next]) => alterColumn(to, old, next, retyped.includes(old))),
    ...generatedLast(missingFrom(staying, to.columns)).map((column) => {
      const isUnfilled = column.notNull && (column.default ?? column.generated ?? column.counter) === null
      const note = "-- This fails if the table has rows. Then add the column as nullable, fill it, and SET NOT NULL.\n"
      return `${isUnfilled ? note : ""}ALTER TABLE ${to.sql} ADD COLUMN ${defineColumn(to, column)}`
    })
  ]
}

const inReadingOrder = (views: ReadonlyArray<View>) =>
  dependenciesFirst(views, (view, other) => view.reads.some(({ relation }) => relation === other.sql))

/** The views that go or change, and those that are in the way of another change. */
const staleViews = (from: Catalog, to: Catalog, changes: ReadonlyArray<TableChange>, replaced: ReadonlyArray<Enum>) => {
  const stale: Array<View> = []
  const isDisturbed = ({ relation, column }: View["reads"][number]) =>
    stale.some(({ sql }) => sql === relation) ||
    changes.some(
      ({ from, kept, retyped, dropped }) =>
        from.sql === relation &&
        // GROUP BY may rest on the primary key.
        ([...retyped, ...dropped].some(({ sql }) => sql === column) ||
          from.rules.some((rule) => rule.definition.startsWith("PRIMARY KEY") && !kept.has(rule)))
    )
  for (const view of inReadingOrder(from.views)) {
    const next = counterpart(to.views, view)
    const isSame = next?.kind === view.kind && next.definition === view.definition && next.options === view.options
    if (!isSame || usesEnum(view.definition, replaced) || view.reads.some(isDisturbed)) stale.push(view)
  }
  return stale
}

const createView = (view: View, old: View | undefined): ReadonlyArray<string> => {
  const options = view.options === null ? "" : ` WITH (${view.options})`
  const indexes = view.kind === "VIEW" ? [] : new Set([...view.indexes, ...(old?.indexes ?? [])])
  return [
    `CREATE ${view.kind} ${view.sql}${options} AS\n${view.definition}${view.withNoData ? "\nWITH NO DATA" : ""}`,
    ...indexes
  ]
}
