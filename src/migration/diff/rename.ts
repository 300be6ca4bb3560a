import { quoteName } from "../../model/value.ts"
import { type Catalog, type Column, counterpart, isUnqualified, missingFrom, type Table } from "./catalog.ts"
import { replaceWord } from "./words.ts"

/** Pairs of old and new. A column's `table` is the pair of its table, renamed or not. */
export interface Renames {
  readonly tables: ReadonlyArray<readonly [Table, Table]>
  readonly columns: ReadonlyArray<{ readonly table: readonly [Table, Table]; readonly pair: readonly [Column, Column] }>
}

/** A table as `--rename` names it. */
export const plainName = (table: Table): string => (isUnqualified(table) ? table.name : `${table.schema}.${table.name}`)

const namesOf = (table: Table) => [plainName(table), `${table.schema}.${table.name}`]

/** Reads `old=new` and `table.old=new`. It throws on one that fits nothing. */
export const resolveRenames = (hints: ReadonlyArray<string>, from: Catalog, to: Catalog): Renames => {
  const [gone, added] = [missingFrom(to.tables, from.tables), missingFrom(from.tables, to.tables)]
  const unused = new Set(hints)
  const match = <A>(olds: ReadonlyArray<A>, nexts: ReadonlyArray<A>, spell: (old: A, next: A) => Array<string>) => {
    const free = new Set(nexts)
    return olds.flatMap((old): Array<readonly [A, A]> => {
      const next = [...free].find((candidate) => spell(old, candidate).some((hint) => unused.delete(hint)))
      return next !== undefined && free.delete(next) ? [[old, next]] : []
    })
  }
  const tables = match(gone, added, (old, next) =>
    namesOf(old).flatMap((left) => [...namesOf(next), next.name].map((right) => `${left}=${right}`))
  )
  const columns = from.tables.flatMap((old) => {
    const next = counterpart(to.tables, old) ?? tables.find(([renamed]) => renamed === old)?.[1]
    if (next === undefined) return []
    const spell = (one: Column, other: Column) =>
      [old, next].flatMap(namesOf).map((table) => `${table}.${one.name}=${other.name}`)
    const found = match(missingFrom(next.columns, old.columns), missingFrom(old.columns, next.columns), spell)
    return found.map((pair) => ({ table: [old, next] as const, pair }))
  })
  for (const hint of unused)
    throw new Error(
      `--rename ${hint} fits nothing. Write table.old=new for a column, or old=new for a table. ` +
        "The old name must be in the database only, the new one in the models only, and each can be used once"
    )
  return { tables, columns }
}

export const reversed = ({ tables, columns }: Renames): Renames => ({
  tables: tables.map(([old, next]) => [next, old]),
  columns: columns.map(({ table, pair }) => ({ table: [table[1], table[0]], pair: [pair[1], pair[0]] }))
})

export const renameStatements = ({ tables, columns }: Renames): ReadonlyArray<string> => [
  ...tables.flatMap(([old, next]) => {
    const schema = quoteName(next.schema)
    const name = next.sql === next.name ? next.sql : quoteName(next.name)
    if (old.schema === next.schema) return [`ALTER TABLE ${old.sql} RENAME TO ${name}`]
    const move = [`CREATE SCHEMA IF NOT EXISTS ${schema}`, `ALTER TABLE ${old.sql} SET SCHEMA ${schema}`]
    return old.name === next.name ? move : [...move, `ALTER TABLE ${schema}.${quoteName(old.name)} RENAME TO ${name}`]
  }),
  ...columns.map(({ table, pair }) => `ALTER TABLE ${table[1].sql} RENAME COLUMN ${pair[0].sql} TO ${pair[1].sql}`)
]

/**
 * The catalog after the renames. Its definitions serve only for comparing: where replacing a word gets one wrong, the
 * object is made again from the other side's definition.
 */
export const applyRenames = (catalog: Catalog, { tables, columns }: Renames): Catalog => {
  const newTable = (sql: string | null) => tables.find(([old]) => old.sql === sql)?.[1]
  const inTable = (table: string | null, sql: string) =>
    columns
      .filter((rename) => rename.table[0].sql === table)
      .reduce((text, { pair }) => replaceWord(text, pair[0].sql, pair[1].sql), sql)
  const renameTable = (table: Table): Table => {
    const { schema, name, sql } = newTable(table.sql) ?? table
    return {
      schema,
      name,
      sql,
      columns: table.columns.map((column) => {
        const { name, sql } = columns.find(({ pair }) => pair[0] === column)?.pair[1] ?? column
        const { counter, generated } = column
        const isMoved = counter !== null && schema !== table.schema
        return {
          ...column,
          name,
          sql,
          generated: generated && inTable(table.sql, generated),
          counter: isMoved ? { ...counter, sequence: `${quoteName(schema)}.${counter.bare}` } : counter
        }
      }),
      rules: table.rules.map((rule) => {
        if (rule.references === null) return { ...rule, definition: inTable(table.sql, rule.definition) }
        const references = newTable(rule.references)?.sql ?? rule.references
        const [own = "", other = ""] = rule.definition.split(` REFERENCES ${rule.references}`)
        const definition = `${inTable(table.sql, own)} REFERENCES ${references}${inTable(rule.references, other)}`
        return { ...rule, references, definition }
      })
    }
  }
  const views = catalog.views.map((view) => ({
    ...view,
    reads: view.reads.map(({ relation, column }) => ({
      relation: newTable(relation)?.sql ?? relation,
      column: column && inTable(relation, column)
    }))
  }))
  return { ...catalog, tables: catalog.tables.map(renameTable), views }
}
