import { formatCopy, formatValues } from "../model/format.ts"
import { Unstorable } from "../model/value.ts"
import type { Connection } from "./connection.ts"
import { isServerError } from "./failure.ts"
import { inRounds } from "./upsert.ts"
import { type Group, hasExpression } from "./write-buffer.ts"

/** The server refused a buffered row. */
export interface Refusal {
  readonly error: unknown
  /** The record that seems to have written it. Only a hint for the search: no verdict rests on it. */
  readonly suspect: number | undefined
}

/** COPY takes two round trips and INSERT one, so COPY pays from about this many rows. */
const MIN_COPY_ROWS = 8

/** The server drops a client that sends a message of 1 GB, which would pass for an outage. */
const MAX_STATEMENT_BYTES = 1_000_000_000

/** `COPY t, line 7` in the server's language. Japanese and Korean put the table first. */
const COPY_LINE = /(?:^COPY [^,\n]*, \S+|COPY、行|복사,) (\d+)/m

/** Sends the groups in order, and stops at the first error. */
export const flush = async (connection: Connection, groups: ReadonlyArray<Group>): Promise<Refusal | undefined> => {
  for (const group of groups) {
    try {
      await insert(connection, group)
    } catch (error) {
      return { error, suspect: findSuspect(group, error) }
    }
  }
  return undefined
}

const insert = (connection: Connection, group: Group): Promise<unknown> => {
  const { layout, rows, conflict } = group
  const copied = rows.length >= MIN_COPY_ROWS && !group.alone && !conflict ? copyColumns(group) : undefined
  if (copied === undefined) {
    const into = `INSERT INTO ${layout.name} (${layout.columns.map((column) => column.name)}) VALUES`
    const rounds = conflict === undefined ? [rows] : inRounds(rows, conflict)
    const text = rounds.map((round) => `${into} ${formatValues(round)} ${conflict?.clause ?? ""}`).join(";")
    if (text.length * 3 > MAX_STATEMENT_BYTES && Buffer.byteLength(text) > MAX_STATEMENT_BYTES) {
      throw new Unstorable(`the rows for table ${layout.name} exceed the 1 GB of one statement`, "54000")
    }
    return connection.query(text)
  }
  const names = copied.map((position) => layout.columns[position]?.name)
  return connection.copy(`COPY ${layout.name} (${names}) FROM STDIN`, formatCopy(rows, copied))
}

/** The columns to COPY, or nothing where COPY would differ: it cannot ask for a default in only some rows. */
const copyColumns = ({ layout, rows }: Group): ReadonlyArray<number> | undefined => {
  if (rows.some(hasExpression)) return undefined
  const positions: Array<number> = []
  for (const [position, column] of layout.columns.entries()) {
    let given = 0
    for (const row of rows) if (row[position] !== undefined) given++
    if (given === 0) continue
    if (column.alwaysIdentity || (given < rows.length && column.hasDefault)) return undefined
    positions.push(position)
  }
  return positions.length === 0 ? undefined : positions
}

const findSuspect = ({ layout, owners, rows }: Group, error: unknown): number | undefined => {
  if (owners[0] === owners.at(-1)) return owners[0]
  if (!isServerError(error)) return undefined
  const line = COPY_LINE.exec(error.where ?? "")?.[1]
  if (line !== undefined) return owners[Number(line) - 1]
  // A foreign key is checked after the last line, but the error shows the key: `Key (a, b)=(1, 2) is not present`.
  const [, names, key] = /\((.+?)\)=\((.*)\)/s.exec(error.detail ?? "") ?? []
  if (error.code !== "23503" || names === undefined) return undefined
  const positions = names.split(", ").map((name) => layout.columns.findIndex((it) => it.name === `"${name}"`))
  return owners[rows.findIndex((row) => positions.map((position) => row[position]).join(", ") === key)]
}
