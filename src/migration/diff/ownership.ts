import { LITERAL, unquote, WORD } from "./words.ts"

export interface ObjectName {
  readonly schema: string
  readonly name: string
}

export const keyOf = ({ schema, name }: ObjectName): string => JSON.stringify([schema, name])

const NAME = String.raw`${WORD}(?:\.${WORD})?`
const KIND = String.raw`(?:(?:UNLOGGED\s+)?TABLE|(?:MATERIALIZED\s+)?VIEW|TYPE|SEQUENCE)\s+(?:IF\s+(?:NOT\s+)?EXISTS\s+)?`

// Comments and literals are matched too, so that what they hold is passed over.
const EVENT = new RegExp(
  [
    String.raw`--[ \t]*disown:[ \t]*(?<disowned>${NAME})`,
    String.raw`--.*|/\*[^]*?\*/|${LITERAL}`,
    String.raw`\bCREATE\s+(?:OR\s+REPLACE\s+)?${KIND}(?<created>${NAME})`,
    String.raw`\bDROP\s+${KIND}(?<dropped>${NAME}(?:\s*,\s*${NAME})*)`,
    String.raw`\bALTER\s+${KIND}(?<altered>${NAME})\s+(?:RENAME\s+TO\s+(?<name>${WORD})|SET\s+SCHEMA\s+(?<schema>${WORD}))`,
    WORD
  ].join("|"),
  "gi"
)

/** What these up parts, taken in order, create and do not drop or disown. */
export const createdBy = (upParts: ReadonlyArray<string>, defaultSchema: string): ReadonlyArray<ObjectName> => {
  const parse = (sql: string): ObjectName => {
    const [name = "", schema = defaultSchema] = (sql.match(new RegExp(WORD, "g")) ?? []).map(unquote).reverse()
    return { schema, name }
  }
  const owned = new Map<string, ObjectName>()
  const add = (object: ObjectName) => owned.set(keyOf(object), object)
  for (const { groups = {} } of upParts.flatMap((sql) => [...sql.matchAll(EVENT)])) {
    const { created, dropped, disowned, altered, name, schema } = groups
    if (created !== undefined) add(parse(created))
    for (const gone of (dropped ?? disowned)?.match(new RegExp(NAME, "g")) ?? []) owned.delete(keyOf(parse(gone)))
    if (altered === undefined) continue
    const old = parse(altered)
    if (owned.delete(keyOf(old)))
      add({ schema: schema ? unquote(schema) : old.schema, name: name ? unquote(name) : old.name })
  }
  return [...owned.values()]
}
