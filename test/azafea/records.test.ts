import { readFileSync } from "node:fs"
import * as FastCheck from "effect/FastCheck"
import { makeTestDatabase, type TestDatabase, testHandler } from "millrace/testing"
import { beforeAll, expect, inject, test } from "vitest"
import activation from "../../handlers/activation/index.ts"
import { parseImage } from "../../handlers/endless/image.ts"
import { castToText } from "../../handlers/endless/text.ts"
import ping from "../../handlers/ping/index.ts"
import { machine, tables } from "./database.ts"

const cases = JSON.parse(readFileSync(new URL("cases.json", import.meta.url), "utf8"))
const names = ["activation_v1", "ping_configuration_v1", "ping_v1"]
let database: TestDatabase

beforeAll(async () => {
  const { user, password, host, port, database: name } = inject("postgres")
  database = await makeTestDatabase({
    server: `postgresql://${user}:${password}@${host}:${port}/${name}`,
    setup: tables
  })
  return () => database.drop()
})

/** From empty tables. Rows come in the form of cases.json. */
const run = async (handler, records) => {
  await database.query("DELETE FROM ping_v1; DELETE FROM ping_configuration_v1; DELETE FROM activation_v1")
  const { deadLetters } = await testHandler(handler, records, { database, createModels: false })
  const all = names.map((it) => `ARRAY(SELECT to_jsonb(t) - 'id' - 'config_id' FROM ${it} t ORDER BY id) AS ${it}`)
  const stored = JSON.stringify((await database.query(`SELECT ${all}`))[0])
  const rows = JSON.parse(stored.replace(/(\.\d+)?\+00:00"/g, (_, fraction = ".") => `${fraction.padEnd(7, "0")}Z"`))
  return { rows, deadLetters }
}

test.for<(typeof cases)[number]>(cases)(
  "$name: as Azafea does",
  async ({ queue, record, expect: wanted, otherRows }) => {
    const { rows, deadLetters } = await run(queue === "ping" ? ping : activation, [record])
    const isDead = wanted === "dead-letter"
    expect(deadLetters.map(({ text }) => text)).toEqual(isDead ? [record] : [])
    // Unlike Azafea, a dead letter leaves no configuration behind.
    const written = isDead ? {} : { [wanted.table]: [wanted.row], ...otherRows }
    expect(rows).toEqual({ activation_v1: [], ping_configuration_v1: [], ping_v1: [], ...written })
  }
)

const DEAD = Symbol("dead letter")

/** The last duplicate key wins, so this overrides a field. */
const withField = (key: string, json: string) => `${JSON.stringify(machine).slice(0, -1)}, "${key}": ${json}}`

const checkField = async (handler, table: string, key: string, rules: Array<[json: string, stored: unknown]>) => {
  const { rows, deadLetters } = await run(
    handler,
    rules.map(([json]) => withField(key, json))
  )
  const isDead = (index: number) => deadLetters.some((it) => it.index === index)
  expect(rules.map(([json], index) => [json, isDead(index) ? DEAD : rows[table].shift()[key]])).toEqual(rules)
}

const dead = (...values: Array<string>) => values.map((json): [string, unknown] => [json, DEAD])
const falsy = ["null", "false", "0", "0.0", '""', "[]", "{}"].map((json): [string, unknown] => [json, null])

test("text takes numbers, booleans and arrays as Python and PostgreSQL spell them", () =>
  checkField(activation, "activation_v1", "release", [
    ['""', ""],
    ["6", "6"],
    ["6.0", "6.0"],
    ["6.10", "6.1"],
    ["1E2", "100.0"],
    ["-0", "0"],
    ["-0.0", "0.0"],
    ["1e15", "1000000000000000.0"],
    ["1e16", "10000000000000000"],
    ["-1.5e-7", "-0.00000015"],
    ["123456789012345678901234567890", "123456789012345678901234567890"],
    ["NaN", "NaN"],
    ["-Infinity", "-Infinity"],
    ["1e999", "Infinity"],
    ["true", "true"],
    ['"NaN \\" 1"', 'NaN " 1'],
    ['["a", "b"]', "{a,b}"],
    ["[]", "{}"],
    ['["a b", "", null]', '{"a b","",NULL}'],
    ["[1, 2.0]", "{1,2.0}"],
    ...dead("null", "{}", '"\\u0000"', '"\\ud800"', '["\\u0000"]', '[1, "a"]', "[{}]")
  ]))

test("an array of strings reads as the server prints it", async () => {
  const piece = FastCheck.constantFrom(
    "a",
    "NULL",
    "null",
    " ",
    "\t",
    "\v",
    "\u00a0",
    ",",
    "{",
    "}",
    '"',
    "\\",
    "'",
    "é"
  )
  const strings = FastCheck.array(FastCheck.array(piece, { maxLength: 2 }).map((it) => it.join("")))
  const arrays = FastCheck.sample(strings, { seed: 1, numRuns: 200 })
  const printed = await database.query(
    "SELECT ARRAY(SELECT jsonb_array_elements_text(a))::varchar AS text FROM jsonb_array_elements($1) a",
    [JSON.stringify(arrays)]
  )
  expect(arrays.map((array) => ({ text: castToText(array, array) }))).toEqual(printed)
})

test("the text of a double gives that double back, with no exponent", () => {
  const doubles = FastCheck.double({ noNaN: true, noDefaultInfinity: true }).filter((it) => it !== 0)
  const property = FastCheck.property(doubles, (value) => {
    const text = String(castToText(value, value.toExponential()))
    return Number(text) === value && !text.includes("e")
  })
  FastCheck.assert(property, { seed: 1, numRuns: 1000 })
})

test("booleans are true, false, 1 or 0", () =>
  checkField(activation, "activation_v1", "live", [
    ["1.0", true],
    ["-0", false],
    ["null", null],
    ...dead("2", '""', "[]", "NaN")
  ]))

test("a country is two code points, or falsy", () =>
  checkField(ping, "ping_v1", "country", [
    ['"🇵🇹"', "🇵🇹"],
    ['"a\\n"', "a\n"],
    ...falsy,
    ...dead('"😀"', "12", "true", "NaN", '["a","b"]')
  ]))

test("a longitude ends in .5, or is falsy", () =>
  checkField(activation, "activation_v1", "longitude", [
    ["-0.5", -0.5],
    ["15e-1", 1.5],
    ...falsy,
    ...dead("1", "1.25", "1e16", '"1.5"', "true", "NaN")
  ]))

test("a count is rounded or read as the server would", () =>
  checkField(ping, "ping_v1", "count", [
    ['"12"', 12],
    ['" +7 "', 7],
    ["2.5", 3],
    ["-0.4", 0],
    ["2147483647", 2147483647],
    ...dead("-0.5", "2147483647.5", '"2.5"', '""', '"-1"', "true", "NaN", "[1]")
  ]))

test.for([
  [activation, "activation_v1"],
  [ping, "ping_v1"]
] as const)("created_at is whatever the server reads (%#)", ([handler, table]) =>
  checkField(handler, table, "created_at", [
    ['"March 9, 2024 5:45 PM EST"', "2024-03-09T22:45:00.000000Z"],
    ...dead(
      '"soon"',
      '"2024-02-30"',
      '"2024-03-09 12:00 Mars/Base"',
      '"2024-03-09 12:00+99"',
      '""',
      "20240309",
      "null"
    ),
    ['"2024-03-09"', "2024-03-09T00:00:00.000000Z"],
    ['"infinity"', "infinity"],
    ['"2024-03-09 00:00:00.1234567Z"', "2024-03-09T00:00:00.123457Z"]
  ])
)

test("an unused key may hold anything that Python parses", () =>
  checkField(activation, "activation_v1", "extra", [
    ...["NaN", "[-Infinity]", '"\\ud800\\u0000"', "9".repeat(400), "1e999", "[".repeat(300) + "]".repeat(300)].map(
      (json): [string, unknown] => [json, undefined]
    ),
    ...dead("-NaN", "1NaN", "nan", "01", "{NaN: 1}")
  ]))

test("reserved keys are refused, and derived ones are overwritten", async () => {
  const records = [
    ["id", "null"],
    ["id", "1"],
    ["self", "null"],
    ["config", "null"],
    ["config_id", "-1"],
    ["image_arch", "{}"]
  ].map(([key, json]) => withField(key, json))
  expect((await run(activation, records)).deadLetters.map(({ index }) => index)).toEqual([1, 2])
  expect((await run(ping, records)).deadLetters.map(({ reason }) => reason.path)).toEqual([
    ["id"],
    ["id"],
    ["self"],
    ["config"]
  ])
})

test("a record is one object in UTF-8, with or without a BOM", async () => {
  const text = JSON.stringify({ ...machine, extra: "é" })
  const records = [`\ufeff${text}`, Buffer.from(text, "latin1"), Buffer.from(text, "utf16le"), `[${text}]`, "null", ""]
  expect((await run(activation, records)).deadLetters.map(({ index }) => index)).toEqual([1, 2, 3, 4, 5])
})

test("pings share the configuration of the first that is stored", async () => {
  const { rows } = await run(ping, [
    { ...machine, vendor: "acer inc.", created_at: "2020-01-01Z", release: "\0" },
    { ...machine, vendor: "Acer, Inc.", created_at: "2021-01-01Z" },
    { ...machine, vendor: "Acer", dualboot: null }
  ])
  expect(rows.ping_configuration_v1).toMatchObject([{ vendor: "Acer", created_at: "2021-01-01T00:00:00.000000Z" }])
  expect(rows.ping_v1).toHaveLength(2)
})

test("an image id has four parts, a real date and time, and a personality", () => {
  expect(parseImage("[Invalid UTF-8]")?.image_product).toBeNull()
  expect(parseImage("a.a-b-c-d.1.00010101-235959.p-q\n.x")).toMatchObject({
    image_product: "a.a",
    image_platform: "d.1",
    image_timestamp: "0001-01-01 23:59:59Z",
    image_personality: "p-q\n"
  })
  const endings = [
    "00000101-000000.p",
    "21000229-000000.p",
    "2301011-000000.p",
    "231301-000000.p",
    "230101-240000.p",
    "230101-000060.p",
    "230101-000000.",
    "230101-000000.p.q.r"
  ]
  expect(["", "Unknown", ...endings.map((it) => `a-b-c-d.${it}`)].filter(parseImage)).toEqual([])
})
