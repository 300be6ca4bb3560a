import { hash } from "node:crypto"
import type { Executed } from "../postgres/connection.ts"
import { CATALOG_QUERY } from "../table/facts.ts"

// A mark is a short name for a place in the database that statements reach. A record that gets through is evidence
// only against the failures whose mark it has reached.

/** Reached by any query, and by any write that changed a row. */
export const ANYWHERE = "any"

/** Reached by any write that changed a row. */
export const ANY_WRITE = "write"

const NAME = String.raw`(?:"[^"]+"|[\w$]+)`
const TABLE = String.raw`(?:ONLY\s+)?(?:${NAME}\.)?(${NAME})`
const WRITE = new RegExp(
  String.raw`(?:^\s*|[()]\s*)(INSERT\s+INTO|COPY|UPDATE|DELETE\s+FROM|MERGE\s+INTO)\s+${TABLE}`,
  "i"
)

/** As our own lookups spell it. */
const LOOKUP = /\bFROM (?:"[^"]+"\.)?("[^"]+")/

const CONTROL = /^\s*(BEGIN|SAVEPOINT|RELEASE|ROLLBACK)\b/i

/** A statement is known by its start, since the rest may be a whole batch's rows. */
const HEAD_LENGTH = 2_000

/** The most different statements that are looked at, where a handler writes its values into its SQL. */
const MAX_STATEMENTS = 64

const markOf = (words: string): string => hash("sha1", words, "base64url").slice(0, 8)

const tableMark = (verb: string, table: string): string => markOf(`${verb} ${table}`)

/** Reached by any write to the table with this name, which has no quotes or schema. */
export const changeMark = (table: string): string => tableMark("change", table)

const unquote = (name: string): string => (name.startsWith('"') ? name.slice(1, -1) : name.toLowerCase())

/** If a statement writes: the mark of that kind of write to its table, and the table's `changeMark`. */
export const writeMarks = (statement: string): ReadonlyArray<string> => {
  const [, words, name] = WRITE.exec(statement.slice(0, HEAD_LENGTH)) ?? []
  if (words === undefined || name === undefined) return []
  const verb = words.toLowerCase().replace(/\s.*/s, "").replace("copy", "insert")
  return [tableMark(verb, unquote(name)), changeMark(unquote(name))]
}

export const lookupMark = (statement: string): string | undefined => {
  const table = LOOKUP.exec(statement.slice(0, HEAD_LENGTH))?.[1]
  return table && tableMark("select", unquote(table))
}

/** The statement itself, whatever its values and however many. */
export const textMark = (statement: string): string =>
  markOf(
    statement
      .slice(0, HEAD_LENGTH)
      .replace(/'[^']*'|(?<![\w"])[-$]?\d[\d.]*|\b(default|null|true|false)\b/gi, "?")
      .replace(/\?[?,()\s]*/g, "?")
  )

/** How many records reached each mark, at the most, when this many ran these statements. */
export const marksReached = (executed: ReadonlyArray<Executed>, records: number): Map<string, number> => {
  const statements = new Map<string, { rows: number; runs: number }>()
  for (const { text, rows } of executed) {
    const sum = statements.get(text) ?? { rows: 0, runs: 0 }
    sum.rows += rows
    sum.runs++
    if (statements.size < MAX_STATEMENTS) statements.set(text, sum)
  }
  const reached = new Map<string, number>()
  for (const [text, { rows, runs }] of statements) {
    if (CONTROL.test(text) || text.startsWith(CATALOG_QUERY)) continue
    const written = writeMarks(text)
    // A write that changed no row has met no trigger, policy or partition, but its names were all found.
    const marks =
      written.length === 0 ? [ANYWHERE, lookupMark(text)] : rows > 0 ? [ANYWHERE, ANY_WRITE, ...written] : []
    const count = Math.max(rows, runs)
    for (const mark of [...marks, textMark(text)])
      if (mark !== undefined) reached.set(mark, Math.min(records, (reached.get(mark) ?? 0) + count))
  }
  return reached
}
