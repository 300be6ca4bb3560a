import type { Cell } from "../model/encoder.ts"
import { formatCopy, formatValues } from "../model/format.ts"
import { Unstorable } from "../model/value.ts"
import type { Send } from "../postgres/connection.ts"
import { isServerError } from "../postgres/failure.ts"
import type { Command } from "../postgres/message.ts"
import { type Folded, foldUpdates } from "./fold.ts"
import type { Group } from "./group.ts"
import { formatWhere } from "./key.ts"
import type { Table } from "./table.ts"
import { groupBy, nullPattern, Unnest } from "./unnest.ts"
import { formatRound, formatUpdates } from "./update.ts"
import { inRounds } from "./upsert.ts"
import type { Delete, Insert, Upsert } from "./write.ts"

/** The server refused a buffered row. */
export interface Refusal {
  readonly error: unknown
  /** The record that seems to have written it. Only a hint for the search: no verdict rests on it. */
  readonly suspect: number | undefined
}

type Rows = ReadonlyArray<ReadonlyArray<Cell>>

/** COPY takes two round trips and INSERT one, so COPY pays from about this many rows. */
const MIN_COPY_ROWS = 8

/** The server drops a client that sends a message of 1 GB, which would pass for an outage. */
const MAX_STATEMENT_BYTES = 1_000_000_000

/** Sends the groups in order, and stops at the first error. */
export const flush = async (
  groups: ReadonlyArray<Group>,
  send: Send,
  write: (command: Command, isLast: boolean) => Promise<void>
): Promise<Refusal | undefined> => {
  for (const group of groups) {
    const { first, writes, owners } = group
    let refused: number | undefined
    try {
      let command: Command
      if (first.kind === "delete") command = { text: formatDeletes(first, group.rows) }
      else if (first.kind !== "update") command = formatInsert(first, group.rows)
      else {
        const updates = writes.filter((write) => write.kind === "update")
        const folded = foldUpdates(updates)
        refused = folded && (await firstRefused(send, folded))
        // Step by step, the server refuses it in its own words.
        const text =
          folded === undefined || refused !== undefined ? formatUpdates(updates) : formatRound(folded.updates)
        command = { text }
      }
      checkSize(first.table, command)
      await write(command, group === groups.at(-1))
    } catch (error) {
      return { error, suspect: refused === undefined ? findSuspect(group, error) : owners[refused] }
    }
  }
  return undefined
}

/** The index of the first update that is folded away, and that a constraint would have refused. */
const firstRefused = async (send: Send, { checks }: Folded): Promise<number | undefined> => {
  const refused: Array<number> = []
  for (const { sql, indexes } of checks) {
    const { rows } = await send<{ refused: string | null }>(sql)
    const index = indexes[Number(rows[0]?.refused) - 1]
    if (index !== undefined) refused.push(index)
  }
  return refused.length === 0 ? undefined : Math.min(...refused)
}

const checkSize = (table: Table, { text }: Command): void => {
  if (text.length * 3 > MAX_STATEMENT_BYTES && Buffer.byteLength(text) > MAX_STATEMENT_BYTES) {
    throw new Unstorable(`the rows for table ${table.name} exceed the 1 GB of one statement`, "54000")
  }
}

const formatInsert = (write: Insert | Upsert, rows: Rows): Command => {
  const { table, alone } = write
  const copied =
    write.kind === "insert" && !alone && rows.length >= MIN_COPY_ROWS ? copyColumns(table, rows) : undefined
  const data = copied && formatCopy(rows, copied)
  if (copied !== undefined && data !== undefined) {
    const names = copied.map((position) => table.writable[position]?.name)
    return { text: `COPY ${table.name} (${names}) FROM STDIN`, data }
  }
  const overriding = overridesIdentity(write, rows) ? " OVERRIDING SYSTEM VALUE" : ""
  const into = `INSERT INTO ${table.name} (${table.writable.map(({ name }) => name)})${overriding}`
  const [rounds, clause] = write.kind === "upsert" ? [inRounds(rows, write), write.clause] : [[rows], ""]
  return { text: rounds.map((round) => `${into} VALUES ${formatValues(round)} ${clause}`).join(";") }
}

/**
 * For columns that are GENERATED ALWAYS. In a shared statement their values are those that we drew from the sequence:
 * see `needsOwnStatement`. With no values, PostgreSQL 13 still refuses DEFAULT in more than one row.
 */
const overridesIdentity = ({ table, alone }: Insert | Upsert, rows: Rows): boolean => {
  const identities = table.writable.filter((column) => column.alwaysIdentity)
  const isGiven = identities.some(({ position }) => rows.some((row) => row[position] !== undefined))
  return isGiven ? !alone : identities.length > 0 && rows.length > 1
}

/** The columns to COPY, or nothing where COPY would differ: it cannot ask for a default in only some rows. */
const copyColumns = ({ writable }: Table, rows: Rows): ReadonlyArray<number> | undefined => {
  const positions: Array<number> = []
  for (const { position, hasDefault } of writable) {
    let given = 0
    for (const row of rows) if (row[position] !== undefined) given++
    if (given === 0) continue
    if (given < rows.length && hasDefault) return undefined
    positions.push(position)
  }
  return positions.length === 0 ? undefined : positions
}

const formatDeletes = ({ table, key }: Delete, rows: Rows): string =>
  groupBy(rows, (row) => nullPattern(key, row))
    .map((some) => {
      if (some.length === 1) return `DELETE FROM ${table.name} WHERE ${formatWhere(key, some[0] ?? [])}`
      const unnest = new Unnest()
      const where = unnest.match(key, some)
      return `DELETE FROM ${table.name} USING ${unnest.sql} WHERE ${where}`
    })
    .join(";")

/** `COPY t, line 7` in the server's language. Japanese and Korean put the table first. */
const COPY_LINE = /(?:^COPY [^,\n]*, \S+|COPY、行|복사,) (\d+)/m

const findSuspect = ({ first, owners, rows, writes }: Group, error: unknown): number | undefined => {
  if (owners[0] === owners.at(-1)) return owners[0]
  if (!isServerError(error)) return undefined
  const line = COPY_LINE.exec(error.where ?? "")?.[1]
  if (line !== undefined) return owners[Number(line) - 1]
  // A foreign key is checked after the last line, but the error shows the key: `Key (a, b)=(1, 2) is not present`.
  const [, names, key] = /\((.+?)\)=\((.*)\)/s.exec(error.detail ?? "") ?? []
  if (error.code === "23503" && names !== undefined) {
    const positions = names.split(", ").map((name) => first.table.columns.findIndex((it) => it.liveName === name))
    return owners[rows.findIndex((row) => positions.map((position) => row[position]).join(", ") === key)]
  }
  // `Failing row contains (1, tea, -2)`.
  const shown = error.code === "23514" ? /\((.*)\)/s.exec(error.detail ?? "")?.[1]?.split(", ") : undefined
  if (shown === undefined || first.kind === "insert") return undefined
  const isShown = (cell: Cell) => typeof cell === "string" && shown.includes(cell)
  const score = (index: number) => {
    const write = writes[index]
    if (!first.key.columns.every(({ position }) => isShown(rows[index]?.[position]))) return 0
    return 1 + (write?.kind === "update" ? write.set.filter(({ text }) => isShown(text)).length : 0)
  }
  const best = owners.reduce((best, _, index) => (score(index) > score(best) ? index : best), 0)
  return score(best) > 0 ? owners[best] : undefined
}
