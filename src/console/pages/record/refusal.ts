import * as Effect from "effect/Effect"
import { withConnection } from "../../../postgres/direct.ts"
import type { Reason } from "../../../record/outcome.ts"
import { Database } from "../../../transaction/database.ts"
import { type Clue, isAmong, isLongerThan, isNull, isPrintedAs, isUnstorableText, nameOnly, reaches } from "./clues.ts"

/** A column that a refusal is about. Where the server names only a type, any column of that type is meant. */
export interface Refused {
  readonly table?: string | undefined
  readonly names?: ReadonlyArray<string>
  readonly type?: string
  readonly clue: Clue
}

/** A stored reason has no field for the column, so its words are read. Those of other languages give no columns. */
export const refusedColumns = (reason: Reason): Effect.Effect<ReadonlyArray<Refused>, never, Database> => {
  const detail = typeof reason.detail === "string" ? reason.detail : ""
  const [, table, check] = /^new row for relation "(.+)" violates check constraint "(.+)"/.exec(reason.message) ?? []
  if (table !== undefined && check !== undefined) return ofCheck(table, check, detail)
  const domain = /^(?:value for )?domain (\S+) (?:violates check|does not allow null)/.exec(reason.message)?.[1]
  if (domain !== undefined) return ofDomain(domain, reason.sqlstate === "23502" ? isNull : nameOnly())
  return Effect.succeed(ofKey(reason.message, detail) ?? ofValue(`${reason.message}\n${detail}`))
}

const OWN = '^column "(?<name>.+?)" of table "(?<table>.+?)": '

/** The first that matches counts. Those that start with `OWN` are Millrace's, and the others the server's. */
const VALUE_REFUSALS: ReadonlyArray<readonly [pattern: string, clue: (figure: string) => Clue]> = [
  [`${OWN}it cannot be NULL`, () => isNull],
  [`${OWN}the text is longer than (?<figure>\\d+) `, (it) => isLongerThan(Number(it))],
  [`${OWN}(?<figure>\\S+) is (?:not an (?:exact )?integer|out of range)`, isPrintedAs],
  [`${OWN}text cannot hold`, () => isUnstorableText],
  [OWN, () => nameOnly()],
  ["^text cannot hold", () => isUnstorableText],
  ['^null value in column "(?<name>.+?)" of relation "(?<table>.+?)"', () => isNull],
  ["^value too long for type (?<type>[a-z ]+\\((?<figure>\\d+)\\))", (it) => isLongerThan(Number(it))],
  ['^(?:value )?"(?<figure>.*)" is out of range for type (?<type>[a-z ]+)', isPrintedAs],
  ['^invalid input (?:syntax for type|value for enum) (?<type>.+?): "(?<figure>[^]*)"\n', isPrintedAs],
  ['^(?:date/time field value|date|timestamp) out of range: "(?<figure>.*)"', isPrintedAs],
  ["^(?<type>smallint) out of range", () => nameOnly(reaches(2 ** 15).allows)],
  ["^(?<type>integer) out of range", () => nameOnly(reaches(2 ** 31).allows)],
  ["^(?<type>bigint) out of range", () => nameOnly(reaches(2 ** 63).allows)]
]

const ofValue = (words: string): ReadonlyArray<Refused> => {
  const [, precision, scale] = /^numeric field overflow.*\n.* precision (\d+), scale (-?\d+)/.exec(words) ?? []
  if (precision !== undefined) {
    const bound = (10 ** Number(precision) - 0.5) / 10 ** Number(scale)
    return [{ type: `numeric(${precision},${scale})`, clue: reaches(bound) }]
  }
  for (const [pattern, clueOf] of VALUE_REFUSALS) {
    const match = new RegExp(pattern).exec(words)
    if (match === null) continue
    const { table, name, type, figure = "" } = match.groups ?? {}
    return [{ table, ...(name && { names: [name] }), ...(type && { type }), clue: clueOf(figure) }]
  }
  return []
}

/** The clue for one place in a list of values, which the server joins with commas and does not quote. */
const clueAt = (row: string | undefined, place: number, count: number): Clue => {
  if (row === undefined) return nameOnly()
  const cells = count === 1 ? [row] : row.split(", ")
  return cells.length === count ? isPrintedAs(cells[place] ?? "") : isAmong(row)
}

/** A unique, foreign or exclusion key, whose parts may be expressions such as `lower(email)`. */
const ofKey = (message: string, detail: string): ReadonlyArray<Refused> | undefined => {
  const [, key, row] =
    /^Key \((.+?)\)=\((.*?)\) (?:already|is not present|is still|is referenced|conflicts)/s.exec(detail) ?? []
  const table = /^insert or update on table "(.+?)"/.exec(message)?.[1]
  return key?.split(/, (?![^(]*\))/).map((part, place, parts) => ({
    table,
    names: /[("]/.test(part) ? (part.match(/(?<=")[^"()]+(?=")|(?<!::)\b\w+\b(?!\()/g) ?? []) : [part],
    clue: clueAt(row, place, parts.length)
  }))
}

/** A row that was routed to a partition is printed in the order of the table that it was sent to. */
const CHECK_COLUMNS = `
  WITH found AS (
    SELECT conrelid, conkey FROM pg_constraint JOIN pg_class ON pg_class.oid = conrelid
    WHERE relname = $1 AND conname = $2 AND contype = 'c' ORDER BY pg_table_is_visible(conrelid) DESC LIMIT 1
  )
  SELECT attname AS name,
    attname IN (SELECT attname FROM pg_attribute WHERE attrelid = conrelid AND attnum = ANY(conkey)) AS named
  FROM found JOIN pg_attribute ON attrelid = coalesce(pg_partition_root(conrelid), conrelid)
  WHERE attnum > 0 AND NOT attisdropped ORDER BY attnum`

const DOMAIN_COLUMNS = `
  SELECT DISTINCT attname AS name FROM pg_attribute WHERE format_type(atttypid, NULL) = $1 AND NOT attisdropped`

interface CatalogColumn {
  readonly name: string
  readonly named?: boolean
}

/** A dead letter's page must open while PostgreSQL is away, so then the catalog counts as empty. */
const askCatalog = (
  text: string,
  values: Array<string>
): Effect.Effect<ReadonlyArray<CatalogColumn>, never, Database> =>
  Effect.flatMap(Database, ({ server }) =>
    withConnection(server, (it) => it.query<CatalogColumn>({ text, values }))
  ).pipe(
    Effect.disconnect,
    Effect.timeout("2 seconds"),
    Effect.match({ onSuccess: ({ rows }) => rows, onFailure: () => [] })
  )

const ofCheck = (
  table: string,
  check: string,
  detail: string
): Effect.Effect<ReadonlyArray<Refused>, never, Database> =>
  Effect.map(askCatalog(CHECK_COLUMNS, [table, check]), (columns) => {
    const row = /^Failing row contains \((?!.*\) = \()(.*)\)\.$/s.exec(detail)?.[1]
    if (columns.length > 0) {
      return columns.flatMap(({ name, named }, place) =>
        named ? { table, names: [name], clue: clueAt(row, place, columns.length) } : []
      )
    }
    // The name that PostgreSQL gives a check of one column.
    const name = check.startsWith(`${table}_`) && /^(.+)_check\d*$/.exec(check.slice(table.length + 1))?.[1]
    return name ? [{ table, names: [name], clue: row === undefined ? nameOnly() : isAmong(row) }] : []
  })

const ofDomain = (domain: string, clue: Clue): Effect.Effect<ReadonlyArray<Refused>, never, Database> =>
  Effect.map(askCatalog(DOMAIN_COLUMNS, [domain]), (columns) => [{ names: columns.map(({ name }) => name), clue }])
