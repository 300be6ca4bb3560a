import { type Cell, isExpression, type Row } from "../model/encoder.ts"
import { formatCell } from "../model/format.ts"
import { NotDeployed } from "../postgres/failure.ts"
import { type Column, MIGRATE, type Table } from "./table.ts"

/** Some columns of a table, by which rows are picked. The same columns always give the same object. */
export interface Key {
  readonly table: Table
  readonly columns: ReadonlyArray<Column>
  /** They include a unique key. */
  readonly unique: boolean
  /** That key admits only one row with NULL in it. */
  readonly nullsEqual: boolean
}

/** A key with its values. */
export interface Lookup {
  readonly key: Key
  /** A row that has the key's cells. */
  readonly cells: ReadonlyArray<Cell>
  /** See `spell`. */
  readonly spelling: string
}

const keys = new WeakMap<Table, Array<Key>>()

export const keyOf = (table: Table, columns: ReadonlyArray<Column>): Key => {
  const known = keys.get(table) ?? []
  for (const key of known) if (isSameSet(key.columns, columns)) return key
  const within = table.keys.filter((it) =>
    it.columns.every((name) => columns.some(({ liveName }) => liveName === name))
  )
  const key = { table, columns, unique: within.length > 0, nullsEqual: within.some((it) => it.nullsEqual) }
  keys.set(table, [...known, key])
  return key
}

const isSameSet = (a: ReadonlyArray<Column>, b: ReadonlyArray<Column>): boolean => {
  for (const column of a) if (!b.includes(column)) return false
  return a.length === b.length
}

/** No cell holds NUL or half of a surrogate pair. A whole pair starts with such a half, so NUL follows that of NULL. */
const [NULL, LOOSE] = ["\ud800\0", "\udc00"]

/**
 * One text for the values that a row has in these columns. JavaScript's equality is not SQL's, so a text can be loose:
 * then it may equal any other. Else two are the same exactly when SQL holds their values equal.
 */
export const spell = (columns: ReadonlyArray<Column>, cells: ReadonlyArray<Cell>): string => {
  let text: string | undefined
  let loose = false
  for (const column of columns) {
    const cell = cells[column.position]
    const part = cell === null ? NULL : typeof cell === "string" ? column.canonical(cell) : undefined
    loose ||= part === undefined
    text = text === undefined ? (part ?? formatCell(cell)) : `${text}\0${part ?? formatCell(cell)}`
  }
  return loose ? LOOSE + text : (text ?? "")
}

export const isLoose = (spelling: string): boolean => spelling.charCodeAt(0) === 0xdc00

/** The one order in which rows are locked, so that two transactions do not deadlock. */
export const bySpelling = (a: Pick<Lookup, "spelling">, b: Pick<Lookup, "spelling">): number =>
  a.spelling < b.spelling ? -1 : 1

export const hasNull = (spelling: string): boolean => spelling.includes(NULL)

/** What the server will make of a cell that is inserted, or nothing if that is not certain. */
export const storedCell = (column: Column, cell: Cell): string | null | undefined => {
  if (typeof cell === "string") return column.stored(cell)
  return cell === null || (cell === undefined && !column.hasDefault) ? null : undefined
}

/** `spell`, for a row that is yet to be inserted, and whose values may be rounded. */
export const spellInserted = (columns: ReadonlyArray<Column>, cells: ReadonlyArray<Cell>): string => {
  // The usual keys, such as integers, are never rounded.
  if (columns.every((column) => column.stored === column.canonical && typeof cells[column.position] === "string")) {
    return spell(columns, cells)
  }
  const stored = new Array<Cell>(cells.length)
  for (const column of columns) {
    const cell = cells[column.position]
    const text = storedCell(column, cell)
    stored[column.position] = text === undefined ? { sql: formatCell(cell) } : text
  }
  return spell(columns, stored)
}

/** The lookup of the values that `row` has in these columns. `call` names the caller in errors. */
export const lookupIn = (call: string, table: Table, columns: ReadonlyArray<Column>, row: Row): Lookup => {
  const cells = new Array<Cell>(table.columns.length)
  for (const column of columns) {
    const value = row[column.property]
    const cell = value === undefined ? undefined : column.encodeKey(value)
    if (cell === undefined || isExpression(cell)) {
      const why = cell === undefined ? "it is undefined" : "it is SQL"
      throw new TypeError(`${call} needs a plain value for "${column.property}" to pick rows of ${table.name}: ${why}`)
    }
    cells[column.position] = cell
  }
  const key = keyOf(table, columns)
  return { key, cells, spelling: spell(key.columns, cells) }
}

/** The lookup of a condition such as `{ id: 7 }`. */
export const lookupOf = (call: string, table: Table, condition: Row): Lookup => {
  const columns = Object.keys(condition ?? {}).map((property) => columnOf(call, table, property))
  if (columns.length === 0) throw new TypeError(`${call} needs one or more columns to pick rows of ${table.name} by`)
  return lookupIn(call, table, columns, condition)
}

/** `lookupOf`, where only one row may match. Throws `NotDeployed`, since every record would meet the same. */
export const uniqueLookupOf = (call: string, table: Table, condition: Row): Lookup => {
  const lookup = lookupOf(call, table, condition)
  if (lookup.key.unique) return lookup
  const names = lookup.key.columns.map(({ name }) => name).join(", ")
  const others = table.keys.map(({ columns }) => `(${columns.join(", ")})`).join(", ") || "none"
  throw new NotDeployed(
    `${call} needs a primary or unique key, and (${names}) is none of table ${table.name}, which has ${others}. ` +
      `Use one of those or Tx.query, or make these columns unique. ${MIGRATE}`
  )
}

export const columnOf = (call: string, table: Table, property: string): Column => {
  const column = table.byProperty.get(property)
  if (column !== undefined) return column
  throw new TypeError(`${call}: the model of table ${table.name} has no column "${property}"`)
}

/** NULL equals nothing, so a key with one in it names no row. */
export const namesNoRow = ({ key, spelling }: Lookup): boolean => !key.nullsEqual && hasNull(spelling)

/** The condition as SQL. */
export const formatWhere = ({ columns }: Key, cells: ReadonlyArray<Cell>): string =>
  columns
    .map(({ name, position }) =>
      cells[position] === null ? `${name} IS NULL` : `${name} = ${formatCell(cells[position])}`
    )
    .join(" AND ")
