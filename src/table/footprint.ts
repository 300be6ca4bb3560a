import type { Send } from "../postgres/connection.ts"
import { tokens } from "../postgres/statements.ts"
import { CATALOG_QUERY } from "./facts.ts"

/** The oids of some tables, or all tables. */
export type Tables = ReadonlyArray<number> | "all"

export const overlap = (a: Tables, b: Tables): boolean => {
  if (a === "all" || b === "all") return a.length > 0 && b.length > 0
  for (const oid of a) if (b.includes(oid)) return true
  return false
}

/** What a handler's own statement may do: read some tables and nothing else, or write. It errs on the side of more. */
export type Footprint = Tables | "writes"

/** What one word may name, in any schema. */
interface Meaning {
  readonly word: string
  readonly tables: ReadonlyArray<number>
  /** The SQL of the views. */
  readonly views: ReadonlyArray<string>
  readonly readsAll: boolean
  readonly writes: boolean
}

/** It stands for what needs no name: operators and casts. */
const UNNAMED = ""

const MEANINGS = `${CATALOG_QUERY}
  WITH words AS (SELECT unnest($1::text[]) AS word),
  relations AS (SELECT word, pg_class.* FROM words JOIN pg_class ON relname = word::name),
  functions AS (
    SELECT word, proname, provolatile, named.oid < 16384 AS builtin,
      prokind = 'f' AND lanname IN ('c', 'internal') AS native
    FROM (
      SELECT word, pg_proc.oid FROM words JOIN pg_proc ON proname = word::name
      UNION SELECT '', oprcode::oid FROM pg_operator WHERE oid >= 16384
      UNION SELECT '', castfunc FROM pg_cast WHERE oid >= 16384
    ) AS named
    JOIN pg_proc USING (oid) JOIN pg_language ON pg_language.oid = prolang
    WHERE word <> '' OR provolatile <> 'i'
  )
  SELECT
    word,
    ARRAY(SELECT oid FROM relations WHERE word = words.word) AS tables,
    ARRAY(SELECT pg_get_viewdef(oid) FROM relations WHERE word = words.word AND relkind = 'v') AS views,
    word IN (SELECT word FROM relations WHERE relkind = 'S' OR (relkind = 'r' AND relhassubclass))
      -- A function that is declared immutable can read a table all the same.
      OR word IN (SELECT word FROM functions WHERE proname ~ 'to_xml' OR NOT (builtin OR native))
      -- An extension's may run SQL that it is given as text.
      OR word IN (SELECT word FROM functions WHERE word <> '' AND provolatile = 's' AND NOT builtin)
      OR EXISTS (SELECT FROM pg_type WHERE typname = word::name AND typtype = 'd' AND oid >= 16384) AS "readsAll",
    word IN (SELECT word FROM relations WHERE relkind = 'f' OR relrowsecurity) OR word IN (
      SELECT word FROM functions WHERE provolatile = 'v'
        AND NOT (builtin AND proname IN ('random', 'gen_random_uuid', 'clock_timestamp', 'pg_sleep', 'system'))
    ) AS writes
  FROM words`

const READING = /^(select|with|values|table|\()$/
/** `share` and `update` also end a SELECT that locks rows. */
const WRITING = /^(insert|update|delete|merge|into|share)$/
const DATA_ONLY = /^\s*(select|with|values|insert|update|delete|merge|savepoint|release|fetch)\b/i

/** Of each kind. A handler that writes its values into its SQL makes a new text for each record. */
const MAX_REMEMBERED = 2_000
const MAX_TEXT_LENGTH = 10_000

/** Works out a statement's footprint from its words: any of them that could name a table or a function is taken to. */
export class Footprints {
  private readonly texts = new Map<string, Footprint>()
  private readonly quick = new Map<string, ReadonlyArray<number>>()
  private readonly meanings = new Map<string, Meaning>()

  async of(text: string, send: Send): Promise<Footprint> {
    if (this.texts.size + this.meanings.size > MAX_REMEMBERED) this.forget()
    const footprint = this.texts.get(text) ?? (await this.workOut(text, send))
    // It may have changed what a word means.
    if (footprint === "writes" && !DATA_ONLY.test(text)) this.forget()
    else if (text.length <= MAX_TEXT_LENGTH) this.texts.set(text, footprint)
    return footprint
  }

  /** It has just given few rows in little time. */
  noteQuick(text: string): void {
    const footprint = this.texts.get(text)
    if (typeof footprint === "object") this.quick.set(text, footprint)
  }

  /** The tables of a query that reads only those, and was quick. */
  ofQuick(text: string): ReadonlyArray<number> | undefined {
    return this.quick.get(text)
  }

  private forget(): void {
    this.texts.clear()
    this.quick.clear()
    this.meanings.clear()
  }

  private async workOut(text: string, send: Send): Promise<Footprint> {
    const met = new Map<string, Meaning>()
    for (let texts = [text]; texts.length > 0; ) {
      const words = texts.map(wordsOf)
      if (words.includes(undefined)) return "writes"
      const fresh = [UNNAMED, ...words.flatMap((some) => some ?? [])].filter((word) => !met.has(word))
      const meanings = await this.lookUp([...new Set(fresh)], send)
      for (const meaning of meanings) met.set(meaning.word, meaning)
      texts = meanings.flatMap(({ views }) => views)
    }
    const meanings = [...met.values()]
    if (meanings.some(({ writes }) => writes)) return "writes"
    return meanings.some(({ readsAll }) => readsAll) ? "all" : meanings.flatMap(({ tables }) => tables)
  }

  private async lookUp(words: ReadonlyArray<string>, send: Send): Promise<ReadonlyArray<Meaning>> {
    const known = words.flatMap((word) => this.meanings.get(word) ?? [])
    const missing = words.filter((word) => !this.meanings.has(word))
    if (missing.length === 0) return known
    const { rows } = await send<Meaning>({ text: MEANINGS, values: [missing] })
    for (const meaning of rows) this.meanings.set(meaning.word, meaning)
    return [...known, ...rows]
  }
}

/** The names in a text that is one plain query. */
const wordsOf = (text: string): ReadonlyArray<string> | undefined => {
  if (/u&"/i.test(text)) return undefined
  const names: Array<string> = []
  let previous: string | undefined
  for (const { word } of tokens(text)) {
    if (previous === ";" || (previous === undefined && !READING.test(word)) || WRITING.test(word)) return undefined
    if (word.startsWith('"')) names.push(word.slice(1, -1).replaceAll('""', '"'))
    else if (/^[a-z_][\w$]*$/.test(word)) names.push(word)
    // The server folds the case of other letters differently.
    else if (/^[^'$]*[^\0-\x7f]/.test(word)) return undefined
    previous = word
  }
  return names
}
