import * as Pg from "drizzle-orm/pg-core"
import { FastCheck as fc, Schema } from "effect"
import { expect, test } from "vitest"
import { Payload } from "../../src/index.ts"
import { quoteText } from "../../src/model/value.ts"
import type { Send } from "../../src/postgres/connection.ts"
import { Catalog } from "../../src/table/catalog.ts"
import { addDecimals, toScale } from "../../src/table/decimal.ts"
import { selectText } from "../../src/table/fetch.ts"
import { openSession, testDatabase } from "../support/servers.ts"

const sample = <A>(values: fc.Arbitrary<A>) => fc.sample(values, { seed: 1, numRuns: 300 })
const joined = (...parts: Array<ReadonlyArray<string>>) =>
  fc.tuple(...parts.map((part) => fc.constantFrom(...part))).map((chosen) => chosen.join(""))
const madeOf = (units: Iterable<string>, maxLength: number) => fc.string({ unit: fc.constantFrom(...units), maxLength })

const words = madeOf([..."aAiI ßİé😀\t\\\"',{}", "NULL"], 4)
const integers = fc.oneof(
  joined(["", "-", "+", " "], ["", "0"], ["0", "1", "7", "1.0"]),
  fc
    .tuple(fc.constantFrom(15n, 31n, 63n), fc.constantFrom(1n, -1n), fc.bigInt(-1n, 1n))
    .map(([bits, sign, step]) => String(sign * 2n ** bits + step))
)
const decimals = joined(
  ["", "-"],
  ["0", "00", "1", "10", "99", "999", "1000", "123456789012345678901"],
  ["", ".0", ".00", ".5", ".50", ".004", ".005", ".0049", ".994", ".995", ".000001"]
)
const floats = fc.oneof(
  decimals.map(Number),
  fc.double(),
  fc.integer().map((n) => n / 1000)
)
const days = ["2024-02-29", "2023-02-29", "2024-03-01", "1000-01-01", "1850-06-01", "9999-12-31", "0099-01-01"]
const instants = joined(
  days,
  ["T", " "],
  ["00:00:00", "01:00:00", "23:00:00", "23:59:60", "24:00:00"],
  ["", "", ".0", ".5", ".500", ".9996", ".123456", ".1234567"],
  ["", "Z", "Z", "+00", "+01", "-01:00", "+0530", "+14:59", "+16"]
)
const uuids = joined(["a0eebc99", "A0EEBC99", "b0eebc99"], ["-", ""], ["9c0b-4ef8-bb6d-6bb9bd380a11"])
const octets = ["0", "1", "01", "255", "256"]
const addresses = joined(["10.0.", "10.", "010.0."], octets, ["."], octets, ["", "", "/32", "."])
const exact = Schema.decodeSync(Payload.embeddedJson(Payload.ExactJson))
const json = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.dictionary(fc.oneof(words, integers), fc.oneof(words, floats, fc.bigInt())),
  // Few enough to meet, in another order or spelling.
  fc.dictionary(fc.constantFrom("a", "bb", "c"), fc.constantFrom(1, "1", [1], exact("1.0")), { maxKeys: 2 }),
  fc.constantFrom("12345678.123456789", "12345678.123456788", "-0.0", "0").map((text) => exact(text)),
  // A double rounds it to a short number.
  fc.constant({ a: exact("123456789.000000001") })
)
const bytes = Pg.customType({ dataType: () => "bytea" })

/** The live type, the model's column, and values as a handler would give them. */
const columns: Array<[string, Pg.PgColumnBuilderBase, fc.Arbitrary<unknown>]> = [
  ["int2", Pg.smallint(), integers],
  ["int4", Pg.integer(), integers],
  ["int8", Pg.bigint({ mode: "bigint" }), integers],
  ["text", Pg.text(), words],
  ["varchar(3)", Pg.varchar(), words],
  ["char(3)", Pg.char(), words],
  ["citext", Pg.text(), words],
  ["mood", Pg.text(), words],
  ["uuid", Pg.uuid(), uuids],
  ["bool", Pg.boolean(), fc.constantFrom(true, false, "t", "f", "yes", "TRUE")],
  ["bytea", bytes(), fc.uint8Array({ maxLength: 2 })],
  ["inet", Pg.inet(), addresses],
  ["date", Pg.date(), joined(days)],
  ["timestamp", Pg.timestamp({ mode: "string" }), instants],
  ["timestamp(0)", Pg.timestamp({ mode: "string" }), instants],
  ["timestamptz(3)", Pg.timestamp({ mode: "string", withTimezone: true }), instants],
  ["timestamptz", Pg.timestamp({ withTimezone: true }), instants.map((text) => new Date(text))],
  ["numeric", Pg.numeric(), decimals],
  ["numeric(5, 2)", Pg.numeric(), decimals],
  ["numeric(2, 2)", Pg.numeric(), decimals],
  ["numeric(3)", Pg.numeric(), decimals],
  ["price", Pg.numeric(), decimals],
  ["float4", Pg.real(), floats],
  ["float8", Pg.doublePrecision(), floats],
  ["json", Pg.json(), json],
  ["jsonb", Pg.jsonb(), json],
  ["text[]", Pg.text().array(), fc.array(fc.option(words), { maxLength: 3 })],
  ["int4[]", Pg.integer().array(), fc.array(fc.integer(), { maxLength: 3 })],
  ["int8[]", Pg.bigint({ mode: "bigint" }).array(), fc.array(integers, { maxLength: 2 })]
]

const connect = async (ddl?: string): Promise<Send> => {
  const client = await openSession(await testDatabase(ddl))
  return (query) => client.query(query)
}

const array = (texts: ReadonlyArray<string>) => `ARRAY[${texts.map(quoteText)}]::text[]`

test.each(["UTC", "Asia/Kolkata"])("what is certain of a value is what the server does, in %s", async (zone) => {
  const send = await connect(`
    CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('a', 'A', ''); CREATE DOMAIN price AS numeric(4, 1);
    CREATE TABLE things (${columns.map(([type]) => `"${type}" ${type}`)})`)
  await send(`SET TIME ZONE '${zone}'`)
  const model = Pg.pgTable("things", Object.fromEntries(columns.map(([type, column]) => [type, column])))
  const table = await new Catalog().read(model, send)
  for (const [type, , values] of columns) {
    const { name, base, encodeKey, decode, stored, canonical } = table.byProperty.get(type)
    const cells = sample(values).map((value) => {
      try {
        return encodeKey(value)
      } catch {
        return null
      }
    })
    const texts = [...new Set(cells)].filter((cell) => typeof cell === "string")

    const certain = texts.filter((text) => stored(text) !== undefined)
    if (zone === "UTC") expect(certain, type).not.toEqual([])
    const insert = `INSERT INTO things (${name}) SELECT unnest(${array(certain)})::${base.sql} RETURNING ${name}`
    const printed = (await selectText(send, insert)).map(([text]) => text)
    for (const [i, text] of certain.entries()) {
      const [ours, theirs] = [decode(stored(text)), decode(printed[i])]
      expect.soft(ours, `${type} ${text}`).toEqual(theirs)
      if (type !== "jsonb") continue
      expect.soft(Object.keys(ours ?? {}), text).toEqual(Object.keys(theirs ?? {}))
      // A row that is yet to be inserted is known by the spelling of what will be stored.
      expect.soft(canonical(stored(text)), text).toBe(canonical(text))
    }

    // Rows in the cache are known by the server's own spellings, so those count too.
    const spelled = [...texts, ...printed].filter((text) => canonical(text) !== undefined)
    if (type === "jsonb") expect(new Set(spelled.map(canonical)).size).toBeLessThan(spelled.length - 20)
    if (spelled.length === 0) continue
    const firstEqual = await selectText(
      send,
      `SELECT min(i) OVER (PARTITION BY text::${base.sql}) - 1
       FROM unnest(${array(spelled)}) WITH ORDINALITY AS given (text, i) ORDER BY i`
    )
    const spellings = spelled.map(canonical)
    expect(
      spellings.map((spelling) => spelled[spellings.indexOf(spelling)]),
      type
    ).toEqual(firstEqual.map(([i]) => spelled[Number(i)]))
  }
})

test("decimals add and round as numeric does", async () => {
  const send = await connect()
  const digits = fc.stringMatching(/^-?[0-9]{1,25}(\.[0-9]{1,25})?$/)
  const cases = sample(fc.tuple(fc.oneof(decimals, digits), fc.oneof(decimals, digits), fc.nat(6)))
  const rows = cases.map(([a, b, scale]) => `('${a}'::numeric + '${b}', round('${a}'::numeric, ${scale}))`)
  expect(cases.map(([a, b, scale]) => [addDecimals(a, b), toScale(a, scale)])).toEqual(
    await selectText(send, `VALUES ${rows}`)
  )
})
