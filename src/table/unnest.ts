import type { Cell } from "../model/encoder.ts"
import { quoteText } from "../model/value.ts"
import type { Key } from "./key.ts"
import type { Column } from "./table.ts"

/** Many rows of values, as a table that one statement can join. Its names cannot clash with those in a user's SQL. */
export class Unnest {
  /** SQL for a row's number, from 1. */
  static readonly NUMBER = '"millrace number"'
  private readonly arrays: Array<string> = []

  /** Adds one value for each row, and gives SQL for it, in the column's type. */
  add(column: Column, cells: ReadonlyArray<Cell>): string {
    this.arrays.push(`${quoteText(formatArray(cells))}::text[]`)
    return `"millrace ${this.arrays.length}"::${column.base.sql}`
  }

  /** Adds each row's key, and gives the condition that joins it. The rows must have their NULLs in the same columns. */
  match({ table, columns }: Key, rows: ReadonlyArray<ReadonlyArray<Cell>>): string {
    const equals = (column: Column) => {
      const cells = rows.map((row) => row[column.position])
      const value = this.add(column, cells)
      return `${table.name}.${column.name} ${cells[0] === null ? "IS NULL" : `= ${value}`}`
    }
    return columns.map(equals).join(" AND ")
  }

  /** For a FROM clause, once all values are added. */
  get sql(): string {
    const names = this.arrays.map((_, i) => `"millrace ${i + 1}"`)
    return `unnest(${this.arrays}) WITH ORDINALITY AS "millrace rows" (${names}, ${Unnest.NUMBER})`
  }
}

const formatArray = (cells: ReadonlyArray<Cell>): string => {
  const isPlain = cells.every((cell) => typeof cell === "string") && !/["\\]/.test(cells.join(""))
  return isPlain ? `{"${cells.join('","')}"}` : `{${cells.map(formatElement).join(",")}}`
}

const formatElement = (cell: Cell): string => {
  if (typeof cell !== "string") return "NULL"
  return `"${cell.replace(/["\\]/g, "\\$&")}"`
}

/** The items by name, in the order in which each name first came. */
export const groupBy = <A, Name>(items: Iterable<A>, nameOf: (item: A) => Name): Array<Array<A>> => {
  const groups = new Map<Name, Array<A>>()
  for (const item of items) {
    const name = nameOf(item)
    if (groups.get(name)?.push(item) === undefined) groups.set(name, [item])
  }
  return [...groups.values()]
}

/** Tells apart the rows that cannot share a `match`. */
export const nullPattern = ({ columns }: Key, cells: ReadonlyArray<Cell>): string => {
  let pattern = ""
  for (const { position } of columns) if (cells[position] === null) pattern += `${position},`
  return pattern
}
