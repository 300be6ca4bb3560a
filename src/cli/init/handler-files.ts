import { formatMigration } from "../../migration/file.ts"
import { quoteName } from "../../model/value.ts"
import { ExactNumber } from "../../record/number.ts"
import { escapeLine } from "../../terminal/escape.ts"
import type { Design, Field, NewKeys } from "./design.ts"
import type { Names } from "./names.ts"
import type { SampleRecord } from "./sample.ts"

const literal = (value: unknown): string => escapeLine(JSON.stringify(value))

const propertyName = (name: string): string => (/^[a-z_$][\w$]*$/i.test(name) ? name : literal(name))

const block = (entries: ReadonlyArray<string>): string =>
  entries.length === 0 ? "{}" : `{\n${entries.map((entry) => `  ${entry}`).join(",\n")}\n}`

/** Puts a comment on the line above an entry of a `block`. */
const commented = (comment: string | undefined, entry: string): string =>
  comment === undefined ? entry : `// ${comment}\n  ${entry}`

const isRequired = ({ isOptional, isNullable }: Field): boolean => !isOptional && !isNullable

const columnEntry = ({ property, column }: Names, builder: string, options: string | undefined, rest: string) => {
  const args = [...(column === property ? [] : [literal(column)]), ...(options === undefined ? [] : [options])]
  return `${propertyName(property)}: ${builder}(${args.join(", ")})${rest}`
}

const schemaEntry = ({ key, property, type, isOptional, isNullable }: Field): string => {
  const value = isNullable && type.schema !== "Payload.ExactJson" ? `Schema.NullOr(${type.schema})` : type.schema
  if (key === property) return `${propertyName(property)}: ${isOptional ? `Schema.optional(${value})` : value}`
  const signature = `Schema.${isOptional ? "optional" : "propertySignature"}(${value})`
  return `${propertyName(property)}: ${signature}.pipe(Schema.fromKey(${literal(key)}))`
}

const rawType = `/** Takes JSON as text, so that it keeps what the other columns round or leave out. */
const jsonText = customType<{ data: string; driverData: unknown }>({
  dataType: () => "json",
  fromDriver: (value) => JSON.stringify(value, (_, item) => (typeof item === "bigint" ? String(item) : item))
})`

const refusing = '.annotations({ parseOptions: { onExcessProperty: "error" } })'

const newKeysComment = (newKeys: NewKeys, raw: Names | undefined): string => {
  const toKeep = "// To keep such keys, see node_modules/millrace/docs/reference/payloads.md"
  const toRefuse = `// To refuse such a record, add ${refusing}`
  if (newKeys === "refuse")
    return `// A record with a key that is not listed here becomes a dead letter, by the annotation at the end.\n${toKeep}`
  return raw === undefined
    ? `// A key that is not listed here is dropped, and \`millrace try\` names it.\n${toRefuse}\n${toKeep}`
    : `// A key that is not listed here is kept only in the column ${raw.column}.\n${toRefuse}`
}

/** The handler's module: its model, its payload and what joins them. */
export const handlerSource = ({ table, variable, primaryKey, fields, raw, newKeys }: Design): string => {
  const builders = ["bigserial", "pgTable", ...fields.map(({ type }) => type.builder), ...(raw ? ["customType"] : [])]
  const imports = [
    `import { ${[...new Set(builders)].sort().join(", ")} } from "drizzle-orm/pg-core"`,
    `import { ${raw ? "Effect, " : ""}Schema } from "effect"`,
    `import { ${raw ? "Delivery, " : ""}Handler, Payload, Tx } from "millrace"`
  ]
  const columns = [
    columnEntry(primaryKey, "bigserial", '{ mode: "number" }', ".primaryKey()"),
    ...fields.map((it) =>
      commented(
        it.column === it.key ? undefined : `The key ${literal(it.key)}`,
        columnEntry(it, it.type.builder, it.type.options, isRequired(it) ? ".notNull()" : "")
      )
    ),
    ...(raw ? [columnEntry(raw, "jsonText", undefined, ".notNull()")] : [])
  ]
  const definitions = fields.flatMap(({ type }) =>
    type.definition ? [`const ${type.schema} = ${type.definition}`] : []
  )
  const entries = fields.map((it) => commented(it.advice && `It ${it.advice}`, schemaEntry(it)))
  const process = raw
    ? `(record) =>
    Effect.flatMap(Delivery, ({ bytes }) => Tx.add(${variable}, { ...record, ${raw.property}: new TextDecoder().decode(bytes) }))`
    : `(record) => Tx.add(${variable}, record)`
  const paragraphs = [
    imports.join("\n"),
    raw && rawType,
    `export const ${variable} = pgTable(${literal(table)}, ${block(columns)})`,
    [...new Set(definitions)].join("\n"),
    `${newKeysComment(newKeys, raw)}\nconst payload = Schema.Struct(${block(entries)})${newKeys === "refuse" ? refusing : ""}`,
    `export default Handler.make(${block([`models: { ${variable} }`, "payload: Payload.json(payload)", `process: ${process}`])})`
  ]
  return `${paragraphs.filter(Boolean).join("\n\n")}\n`
}

/** The migration that creates the model's table. */
export const migrationSource = ({ table, primaryKey, fields, raw }: Design): string => {
  const columns = [
    `${quoteName(primaryKey.column)} bigserial PRIMARY KEY`,
    ...fields.map((field) => `${quoteName(field.column)} ${field.type.sql}${isRequired(field) ? " NOT NULL" : ""}`),
    ...(raw ? [`${quoteName(raw.column)} json NOT NULL`] : [])
  ]
  return formatMigration({
    id: `${table}_0001`,
    parents: [],
    description: `Create ${table}`,
    up: `CREATE TABLE ${quoteName(table)} (\n  ${columns.join(",\n  ")}\n);`,
    down: `DROP TABLE ${quoteName(table)};`
  })
}

/** A few values of a record that come back from their columns as they went in. */
const plainValues = (fields: ReadonlyArray<Field>, { value }: SampleRecord): ReadonlyArray<string> =>
  fields
    .filter(({ key, type }) => Object.hasOwn(value, key) && /^Schema\.(String|Int|Number|Boolean)$/.test(type.schema))
    .filter(({ key }) => !(value[key] instanceof ExactNumber))
    .map(({ key, property }) => `${propertyName(property)}: ${literal(value[key])}`)
    .filter((entry) => entry.length <= 40)
    .slice(0, 3)

/** The handler's test. `examples` are the records of the file at `samplePath`. */
export const testSource = (
  { variable, fields }: Design,
  samplePath: string,
  examples: ReadonlyArray<SampleRecord>
): string => {
  const values = examples.slice(0, 1).flatMap((first) => plainValues(fields, first))
  const firstRow = `\n  expect(rows.${variable}).toContainEqual(expect.objectContaining({ ${values.join(", ")} }))`
  return `import { readFileSync } from "node:fs"
import { testHandler } from "millrace/testing"
import { expect, test, vi } from "vitest"
import handler from "./index.ts"

// The first test starts a private PostgreSQL, and may have to fetch it.
vi.setConfig({ testTimeout: 300_000 })

const sample = readFileSync(new URL("../../${samplePath}", import.meta.url), "utf8")
const records = sample.split("\\n").filter((line) => line.trim() !== "")

test("stores each sample record", async () => {
  const { rows, deadLetters } = await testHandler(handler, records)
  expect(deadLetters.map(({ reason }) => reason)).toEqual([])
  expect(rows.${variable}).toHaveLength(records.length)${values.length > 0 ? firstRow : ""}
})

test("sets a bad record aside, and stores its neighbours", async () => {
  const { rows, deadLetters } = await testHandler(handler, [records[0], "not JSON", records.at(-1)])
  expect(deadLetters).toMatchObject([{ index: 1, text: "not JSON" }])
  expect(rows.${variable}).toHaveLength(2)
})
`
}
