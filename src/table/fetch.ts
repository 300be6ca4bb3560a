import type pg from "pg"
import type { Send } from "../postgres/connection.ts"
import { AS_TEXT } from "../postgres/exact-client.ts"
import { classify } from "../postgres/failure.ts"
import { bySpelling, formatWhere, hasNull, isLoose, type Key, type Lookup } from "./key.ts"
import type { StoredRow, Table } from "./table.ts"
import { groupBy, nullPattern, Unnest } from "./unnest.ts"

/** The row of each lookup, or `null`. A lookup whose key the server could not read is left out. */
export type Found = Map<Lookup, StoredRow | null>

/** Runs a query, and gives its rows as the server printed them. */
export const selectText = async (send: Send, text: string): Promise<Array<StoredRow>> => {
  const query: pg.QueryArrayConfig = { text, rowMode: "array", types: AS_TEXT }
  return (await send<Array<string | null>>(query)).rows
}

const columnList = ({ columns }: Table): string => columns.map(({ name }) => name).join(", ")

const lockClause = (lock: boolean): string => (lock ? " FOR NO KEY UPDATE" : "")

export const fetchRow = async (send: Send, { key, cells }: Lookup, lock: boolean): Promise<StoredRow | null> => {
  const from = `${key.table.name} WHERE ${formatWhere(key, cells)}`
  return (await selectText(send, `SELECT ${columnList(key.table)} FROM ${from} LIMIT 1${lockClause(lock)}`))[0] ?? null
}

/** Reads the rows of many lookups by one key, usually in one statement. Locks are taken in the order of the keys. */
export const fetchRows = async (send: Send, key: Key, lookups: Array<Lookup>, lock: boolean): Promise<Found> => {
  if (lock) lookups.sort(bySpelling)
  const found: Found = new Map()
  const isPlain = ({ spelling }: Lookup) => !isLoose(spelling) && !hasNull(spelling)
  for (const some of groupBy(lookups, (it) => isPlain(it) || nullPattern(key, it.cells))) {
    const fetch = some.some(({ spelling }) => isLoose(spelling)) ? fetchWarily : fetchTogether
    await fetch({ send, key, lock, found }, some)
  }
  return found
}

interface Fetch {
  readonly send: Send
  readonly key: Key
  readonly lock: boolean
  readonly found: Found
}

/** Rows are matched to lookups by number, since only the server knows which values are equal. */
const fetchTogether = async ({ send, key, lock, found }: Fetch, lookups: ReadonlyArray<Lookup>): Promise<void> => {
  const { table } = key
  const unnest = new Unnest()
  const where = unnest.match(
    key,
    lookups.map(({ cells }) => cells)
  )
  // With LIMIT, the planner goes through the index, and never reads a large table whole.
  const one = `SELECT ${columnList(table)} FROM ${table.name} WHERE ${where} LIMIT 1${lockClause(lock)}`
  const rows = await selectText(send, `SELECT found.*, ${Unnest.NUMBER} FROM ${unnest.sql}, LATERAL (${one}) AS found`)
  for (const lookup of lookups) found.set(lookup, null)
  for (const row of rows) {
    const lookup = lookups[Number(row.at(-1)) - 1]
    if (lookup !== undefined) found.set(lookup, row.slice(0, -1))
  }
}

/** One malformed key fails the statement for all, so these go under a savepoint, and are halved until it is alone. */
const fetchWarily = async (fetch: Fetch, lookups: ReadonlyArray<Lookup>): Promise<void> => {
  const { send } = fetch
  await send("SAVEPOINT millrace_fetch")
  try {
    await fetchTogether(fetch, lookups)
    await send("RELEASE millrace_fetch")
  } catch (error) {
    if (classify(error) !== "record") throw error
    await send("ROLLBACK TO millrace_fetch; RELEASE millrace_fetch")
    if (lookups.length === 1) return
    await fetchWarily(fetch, lookups.slice(0, lookups.length >> 1))
    await fetchWarily(fetch, lookups.slice(lookups.length >> 1))
  }
}
