import * as fc from "effect/FastCheck"
import * as Schema from "effect/Schema"
import { expect, test } from "vitest"
import * as Payload from "../../src/payload/payload.ts"
import { stringifyJson } from "../../src/record/json.ts"
import { decoded, encoded, refused } from "./decoding.ts"

const anything = Payload.json(Schema.Unknown)
const nested = (depth) => "[".repeat(depth) + "]".repeat(depth)

test.each(['\ufeff{"a":1}', ' \t{"a":1}\r\n', '\ufeff\n{"a":1}\n'])("%j is read as the clean record", (record) => {
  expect(decoded(anything, record)).toEqual({ a: 1 })
  expect(Schema.decodeSync(anything)(new TextEncoder().encode(`xx${record}`).subarray(2))).toEqual({ a: 1 })
})

test.each([
  ["an empty record", "", "the record is empty"],
  ["a blank record", "\ufeff \r\n", "the record is empty"],
  ["broken JSON", '{"a":\n\0}', "invalid JSON"],
  ["nesting over the limit", nested(257), "deeper than 256"],
  ["a huge nesting", nested(1_000_000), "deeper than 256"],
  ["100,000 unclosed brackets", "[".repeat(100_000), "deeper than 256"],
  ["bytes that are not UTF-8", Buffer.from([0x22, 0xe9, 0x22]), "not valid UTF-8"],
  ["UTF-16", Buffer.from("\ufeff{}", "utf16le"), "UTF-16"],
  ["a lone surrogate", '{"a":["\\ud83d"]}', "a[0]: the string holds a lone surrogate"],
  ["a lone surrogate in a key", '{"\\ude00":1}', "the key holds a lone surrogate"],
  ["a number that overflows", '{"a":-1e999}', "a: the number is too large"]
])("%s is refused with its cause", (_name, record, cause) => {
  expect(refused(anything, record).message).toContain(cause)
  expect(refused(anything, record).message).not.toMatch(/\p{Cc}/u)
  expect(() => Schema.decodeSync(anything)(Buffer.from(record))).toThrow(cause)
})

test("what only resembles a fault is accepted", () => {
  expect(JSON.stringify(decoded(anything, nested(256)))).toBe(nested(256))
  expect(decoded(anything, '"\ufffd \\ud83d\\ude00 \\\\ud83d"')).toBe("\ufffd 😀 \\ud83d")
  const brackets = `\\"${"[".repeat(300_000)}`
  expect(decoded(anything, JSON.stringify(brackets))).toBe(brackets)
})

test("integers beyond 2^53 are exact, and other numbers and strings are untouched", () => {
  const record = '[9007199254740991,9007199254740993,-18446744073709551615,1e21,0.12345678901234567,"9007199254740993"]'
  expect(decoded(anything, record)).toEqual([
    9007199254740991,
    9007199254740993n,
    -18446744073709551615n,
    10n ** 21n,
    Number("0.12345678901234567"),
    "9007199254740993"
  ])
  expect(decoded(anything, '{"a":"x","a":9007199254740993}')).toEqual({ a: 9007199254740993n })
  expect(stringifyJson(decoded(anything, '{"__proto__":9007199254740993}'))).toBe('{"__proto__":9007199254740993}')
})

test.each([Schema.Number, Schema.Int, Schema.NullOr(Schema.Number), Schema.optional(Schema.Number)])(
  "a number field refuses a long integer and points to Payload.BigInt (%#)",
  (id) => {
    expect(refused(Payload.json(Schema.Struct({ id })), '{"id":9007199254740993}').message).toBe(
      "id: 9007199254740993 is beyond 2^53, where a number would be rounded; use Payload.BigInt"
    )
  }
)

test("Payload.BigInt takes integers and digits, and refuses what may be rounded", () => {
  const payload = Payload.json(Schema.Array(Payload.BigInt))
  expect(decoded(payload, '[7,18446744073709551615,"-9007199254740993"]')).toEqual([
    7n,
    18446744073709551615n,
    -9007199254740993n
  ])
  expect(encoded(payload, [7n, 18446744073709551615n])).toBe("[7,18446744073709551615]")
  expect(decoded(payload, "[5E+18,5.0e18,9007199254740993.0,25000000000000000,1e3]")).toEqual([
    5n * 10n ** 18n,
    5n * 10n ** 18n,
    9007199254740993n,
    25000000000000000n,
    1000n
  ])
  expect(refused(payload, "[9007199254740993.5]").message).toMatch("has a fraction")
  for (const token of ["1.5", '""', '"0x10"', '" 1"', `"${"1".repeat(1001)}"`]) {
    expect(refused(payload, `[${token}]`).message).toMatch("[0]: expected an integer")
  }
})

test("encoding refuses what would not be read back", () => {
  expect(() => encoded(anything, { a: Number.NaN })).toThrow("JSON cannot hold NaN")
  expect(() => encoded(anything, undefined)).toThrow("JSON cannot hold")
  expect(() => encoded(anything, "\ud83d")).toThrow("lone surrogate")
  expect(() => encoded(anything, JSON.parse(nested(257)))).toThrow("deeper than 256")
})

test("stringifyJson is JSON.stringify with exact bigints", () => {
  expect(stringifyJson({ a: [-1n, undefined], b: new Date(0), c: "1" })).toBe(
    '{"a":[-1,null],"b":"1970-01-01T00:00:00.000Z","c":"1"}'
  )
  expect(stringifyJson(undefined)).toBeUndefined()
  const circular = { a: 1n, self: {} }
  circular.self = circular
  expect(() => stringifyJson(circular)).toThrow("circular")
})

test("any value comes back from its record exactly", () => {
  const text = fc.oneof(
    fc.fullUnicodeString(),
    fc.stringOf(fc.constantFrom('"', "\\", "[", ",", "-", "9007199254740993", "\\u"))
  )
  const long = fc.bigInt({ min: 2n ** 53n, max: 10n ** 40n })
  const float = fc
    .double({ noNaN: true, noDefaultInfinity: true })
    .filter((n) => !Object.is(n, -0) && Math.abs(n) < 2 ** 53)
  const values = [text, long, long.map((n) => -n), float, fc.maxSafeInteger(), fc.constantFrom(null, true)]
  fc.assert(
    fc.property(fc.anything({ key: text, values, maxDepth: 4 }), (value) => {
      expect(decoded(anything, encoded(anything, value))).toEqual(value)
    }),
    { seed: 1, numRuns: 1000 }
  )
})

test("a number that a double would write in another way keeps its digits, wherever in the text it ends", () => {
  const exact = Payload.json(Payload.ExactJson)
  for (const token of ["1.10", "1.0", "-0", "1e2", "1E-2", "0.0000001", "0.30000000000000001", "9007199254740993"]) {
    for (const text of [token, `[${token}]`, `[${token},1]`, `{"a":${token}}`, `[${token}\n]`]) {
      expect(stringifyJson(decoded(exact, text))).toBe(text.replace("\n", ""))
    }
  }
})
