import { inspect } from "node:util"
import * as Legacy from "@effect/schema/Schema"
import { Arbitrary, FastCheck as fc, JSONSchema, Schema as S } from "effect"
import { Payload } from "millrace"
import { describe, expect, test } from "vitest"
import { stringifyJson } from "../../src/record/json.ts"
import { decoded, encoded, refused } from "./decoding.ts"

const LONG = "1234567890.1234567891"
const { Decimal, ExactJson } = Payload

/** By the worker's decoder, and by Effect's parser alone. */
const read = (schema, record: string) => {
  const payload = Payload.json(schema)
  const value = decoded(payload, record)
  expect(S.decodeSync(payload)(Buffer.from(record))).toStrictEqual(value)
  return value
}
const fault = (schema, record: string) => refused(Payload.json(schema), record).message

const digits = (minLength: number) => fc.stringOf(fc.constantFrom(..."0001234567899"), { minLength, maxLength: 25 })
const tokens = fc
  .tuple(
    fc.constantFrom("", "-"),
    digits(1).map((it) => String(BigInt(it))),
    fc.oneof(
      fc.constant(""),
      digits(1).map((it) => `.${it}`)
    ),
    fc.constantFrom("", "", "", "e0", "E+7", "e-3", "e18", "e-30")
  )
  .map((parts) => parts.join(""))

describe("Payload.Decimal", () => {
  test.each([
    [LONG, LONG],
    [`"${LONG}"`, LONG],
    ["1.10", "1.10"],
    ["0.30000000000000004", "0.30000000000000004"],
    ["7", "7"],
    ["-9007199254740993", "-9007199254740993"],
    ["25000000000000000", "25000000000000000"],
    ["1.50E+3", "1500"],
    ["1.10e-2", "0.0110"],
    ["1e-7", "0.0000001"],
    ["1e400", `1${"0".repeat(400)}`],
    ["-0.00", "0.00"],
    ["0e999999", "0"],
    ['"+007.5"', "7.5"],
    ['".5"', "0.5"]
  ])("%s gives its digits", (token, expected) => {
    expect(read(Decimal, token)).toBe(expected)
  })

  test.each(['"NaN"', '"Infinity"', '""', '"."', '"1,5"', '" 1"', '"0x10"', '"1e"', "null", "true", "[1.10]"])(
    "%s is refused",
    (token) => {
      expect(fault(S.Struct({ a: Decimal }), `{"a":${token}}`)).toMatch(/^a: expected a decimal number, got /)
    }
  )

  test("length and exponent are bounded", () => {
    for (const token of ["1e999999999", "1e-1001", "0e-999999", "9".repeat(1001), `"1e${"9".repeat(400)}"`]) {
      expect(fault(Decimal, token)).toContain("more than 1000 digits")
    }
  })

  test("it is encoded as a string, and only from a decimal number", () => {
    expect(encoded(Payload.json(S.Array(Decimal)), [LONG, "1.10"])).toBe(`["${LONG}","1.10"]`)
    for (const value of ["NaN", 1.5]) expect(() => encoded(Payload.json(Decimal), value)).toThrow()
  })

  test("a number that has been through a double on its way is refused where it may have been rounded", () => {
    const behind = S.parseJson(Decimal)
    expect(read(behind, '"1.5"')).toBe("1.5")
    expect(fault(behind, `"${LONG}"`)).toContain("may have been rounded")
  })
})

describe("digits reach a schema wherever it stands", () => {
  class Priced extends S.Class("Priced")({ a: Decimal, b: S.Number }) {}
  const Tree = S.Struct({ a: S.optional(Decimal), next: S.optional(S.suspend(() => Tree)) })
  const endless = () => S.Struct({ a: S.optional(Decimal), next: S.optional(S.suspend(endless)) })
  const Pair = S.Struct({ a: Decimal, b: S.Number })
  const pair = [`{"a":${LONG},"b":1.10}`, { a: LONG, b: 1.1 }]

  test.each([
    ["a struct, beside a double", Pair, ...pair],
    ["a class", Priced, pair[0], new Priced(pair[1])],
    ["an @effect/schema struct", Legacy.Struct({ a: Decimal, b: Legacy.Number }), ...pair],
    ["a filtered struct", Pair.pipe(S.filter(({ a, b }) => a === LONG && b === 1.1)), ...pair],
    ["an extended struct", S.extend(S.Struct({ a: Decimal }), S.Struct({ b: S.Number })), ...pair],
    ["an array", S.Array(S.NullOr(Decimal)), "[1.10,null,1.1,1.100]", ["1.10", null, "1.1", "1.100"]],
    ["a tuple", S.Tuple([S.Number], Decimal, S.Unknown), "[1.10,1.10,1.10]", [1.1, "1.10", 1.1]],
    ["a record", S.Record({ key: S.String, value: Decimal }), '{"x":1.10}', { x: "1.10" }],
    ["a union of scalars", S.Array(S.Union(S.Int, Decimal)), "[1.0,1.10]", [1, "1.10"]],
    [
      "a union of structs that read one key in two ways",
      S.Array(S.Union(S.Struct({ v: Decimal, money: S.Boolean }), S.Struct({ v: S.Number }))),
      '[{"v":1.10,"money":true},{"v":1.10}]',
      [{ v: "1.10", money: true }, { v: 1.1 }]
    ],
    [
      "a union by a number",
      S.Union(S.Struct({ v: S.Literal(1), a: S.Number }), S.Struct({ v: S.Literal(2), a: Decimal })),
      '{"v":2.0,"a":1.10}',
      { v: 2, a: "1.10" }
    ],
    [
      "a default and another key",
      S.Struct({
        a: S.optionalWith(Decimal, { default: () => "0", nullable: true }).pipe(S.fromKey("A")),
        b: S.optionalWith(Decimal, { default: () => "0" })
      }),
      '{"A":1.10}',
      { a: "1.10", b: "0" }
    ],
    ["a recursive schema", Tree, '{"next":{"next":{"a":1.10}}}', { next: { next: { a: "1.10" } } }],
    ["a schema without end", endless(), '{"next":{"a":1.10}}', { next: { a: "1.10" } }],
    ["a composition", S.compose(Decimal, S.split(".")), "1.10", ["1", "10"]],
    ["a brand", Decimal.pipe(S.brand("Money")), "1.10", "1.10"],
    [
      "beside Schema.Unknown",
      S.Struct({ a: Decimal, b: S.Unknown, c: S.Struct({}) }),
      '{"a":1.10,"b":{"x":[1.10,5E+18]},"c":{"y":1.10}}',
      { a: "1.10", b: { x: [1.1, 5n * 10n ** 18n] }, c: { y: 1.1 } }
    ],
    [
      "beside preserved keys",
      S.Struct({ a: Decimal, b: S.Struct({ c: S.Number }) }).annotations({
        parseOptions: { onExcessProperty: "preserve" }
      }),
      '{"a":1.10,"b":{"c":1.0,"d":1.10},"e":[1.10]}',
      { a: "1.10", b: { c: 1, d: 1.1 }, e: [1.1] }
    ],
    ["embedded JSON", S.Struct({ m: Payload.embeddedJson(Pair) }), JSON.stringify({ m: pair[0] }), { m: pair[1] }]
  ])("%s", (_name, schema, record, value) => {
    expect(read(schema, record)).toStrictEqual(value)
    const payload = Payload.json(schema)
    expect(decoded(payload, encoded(payload, value))).toStrictEqual(value)
    expect(decoded(Payload.gzip(payload), S.encodeSync(Payload.gzip(Payload.text))(record))).toStrictEqual(value)
  })

  test("other fields are refused in the words that they would be without it", () => {
    const positive = S.Number.pipe(S.positive({ message: ({ actual }) => `${actual} is too low` }))
    for (const [b, token, message] of [
      [S.String, "1.10", "b: expected string, got 1.10"],
      [S.NullOr(S.Number), '"x"', 'b: expected number or null, got "x"'],
      [S.Struct({ c: S.optional(S.String) }), "1.10", "b: expected an object, got 1.10"],
      [S.Union(S.Number, S.Array(S.Number)), "true", "b: expected number or an array, got true"],
      [positive, "-1.10", "b: -1.1 is too low"],
      [S.Unknown, "[1e999]", "b: the number is too large (beyond 1.8e308)"]
    ]) {
      expect(fault(S.Struct({ a: Decimal, b }), `{"a":1.10,"b":${token}}`)).toBe(message)
    }
    for (const a of [Decimal, ExactJson, Payload.UnixSeconds])
      expect(fault(S.Struct({ a }), "{}")).toBe("a: is missing")
  })

  test("the exact schemas give JSON Schema and samples", () => {
    const { UnixSeconds, UnixMillis } = Payload
    const schema = S.Struct({ Decimal, ExactJson, UnixSeconds, UnixMillis, text: Payload.embeddedJson(Pair) })
    expect(JSON.stringify(JSONSchema.make(schema))).toContain('"anyOf":[{"type":"number"},{"type":"string"}]')
    expect(fc.sample(Arbitrary.make(Payload.json(Pair)), { seed: 1 }).every(S.is(Pair))).toBe(true)
  })
})

describe("a whole number beyond 2^53", () => {
  test.each(["5E+18", "5.0e18", "50000000000000000000e-1", "5000000000000000000.000", "5000000000000000000"])(
    "%s is a bigint to Schema.Unknown and a double to Schema.Number, in one record",
    (token) => {
      const schema = S.Tuple(S.Unknown, S.Number, Payload.BigInt, S.Union(S.Number, S.BigIntFromSelf))
      const big = 5n * 10n ** 18n
      expect(read(schema, `[${Array(4).fill(token)}]`)).toEqual([big, 5e18, big, big])
    }
  )

  test("a literal, an enum and a declaration get a bigint only from bare digits", () => {
    const typed = (type: string) => S.declare((it): it is unknown => typeof it === type)
    const schema = S.Tuple(S.Literal(5e18), S.Enums({ mole: 6.02e23 }), typed("number"), typed("bigint"))
    expect(read(schema, "[5E+18,6.02e23,1e21,25000000000000000]")).toEqual([5e18, 6.02e23, 1e21, 25n * 10n ** 15n])
  })

  test("a long list of large exponents keeps its values when it is written, and does not grow fiftyfold", () => {
    const payload = Payload.json(S.Unknown)
    const record = `[${Array(20_000).fill("-1.5e308")},0,25000000000000001]`
    const value = decoded(payload, record)
    for (const text of [String(stringifyJson(value)), String(encoded(payload, value))]) {
      expect(text.length).toBeLessThan(2 ** 20 + record.length * 2)
      expect(decoded(payload, text)).toEqual(value)
    }
  })

  test("Schema.Number takes bare digits only if a double holds them, and any spelling of a float", () => {
    expect(read(S.Array(S.Number), "[25000000000000000,1152921504606846976,6.02e23,1.7976931348623157e308]")).toEqual([
      2.5e16,
      2 ** 60,
      6.02e23,
      Number.MAX_VALUE
    ])
    expect(fault(S.Number, "25000000000000001")).toContain("use Payload.BigInt")
    expect(fault(S.Int, "25000000000000000")).toContain("use Payload.BigInt")
    expect(fault(S.Number, "1e999999")).toContain("too large")
  })

  test("any double comes back from its record", () => {
    const payload = Payload.json(S.Tuple(S.Number, Decimal))
    const doubles = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((n) => n !== 0)
    fc.assert(
      fc.property(doubles, (n) => void expect(decoded(payload, encoded(payload, [n, "1"]))).toEqual([n, "1"])),
      { seed: 1, numRuns: 500 }
    )
  })
})

describe("Payload.ExactJson", () => {
  test("it gives plain values where they are exact, and prints the digits of the rest", () => {
    const value = read(ExactJson, `{"a":[1.5,5E+18,"1.10",null],"b":1.10,"__proto__":${LONG}}`)
    expect(value.a).toEqual([1.5, 5n * 10n ** 18n, "1.10", null])
    expect([String(value.b), Number(value.b)]).toEqual(["1.10", 1.1])
    expect(inspect(value)).toContain("b: 1.10,")
    expect(stringifyJson(value)).toBe(`{"a":[1.5,5000000000000000000,"1.10",null],"b":1.10,"__proto__":${LONG}}`)
  })

  test("JSON.stringify keeps a number's value, or throws", () => {
    expect(JSON.stringify(read(ExactJson, "[1.10,1e3,0.0]"))).toBe("[1.1,1000,0]")
    for (const token of [LONG, "1e999999", "1e-999"]) {
      expect(() => JSON.stringify(read(ExactJson, token))).toThrow(`JSON.stringify would round ${token}`)
    }
  })

  test("any number is encoded with the digits that it came with, which Schema.Number reads as JSON.parse does", () => {
    const payload = Payload.json(ExactJson)
    const decimals = Payload.json(S.Record({ key: S.String, value: S.Array(Decimal) }))
    const doubles = Payload.json(S.Tuple(Decimal, S.Number))
    fc.assert(
      fc.property(fc.array(tokens, { minLength: 1 }), (list) => {
        const record = `{"\\"1.0":[${list}]}`
        expect(decoded(decimals, encoded(payload, decoded(payload, record)))).toEqual(decoded(decimals, record))
        for (const token of list.filter((it) => /[.e]/i.test(it))) {
          expect(decoded(doubles, `[0,${token}]`)[1]).toBe(JSON.parse(token))
        }
      }),
      { seed: 1, numRuns: 300 }
    )
  })
})

describe("Payload.embeddedJson", () => {
  const Envelope = S.Struct({ message: Payload.embeddedJson(S.Struct({ id: Payload.BigInt })) })

  test("it reads and writes exact digits", () => {
    const record = '{"message":"{\\"id\\":9007199254740993}"}'
    expect(read(Envelope, record)).toEqual({ message: { id: 9007199254740993n } })
    expect(encoded(Payload.json(Envelope), read(Envelope, record))).toBe(record)
    const twice = Payload.embeddedJson(Payload.embeddedJson(Decimal))
    expect(read(twice, JSON.stringify(JSON.stringify(LONG)))).toBe(LONG)
  })

  test.each([
    ['{"id":"x"}', "message.id: expected an integer"],
    ["{", "message: invalid JSON"],
    [" ", "message: the string is empty"],
    ["[".repeat(300), "message: the JSON is nested deeper"],
    [{ id: 1 }, "message: expected string, got an object"]
  ])("a fault is named with its path (%#)", (message, cause) => {
    expect(fault(Envelope, JSON.stringify({ message }))).toContain(cause)
  })
})

describe("Unix time", () => {
  const { UnixSeconds, UnixMillis } = Payload

  test.each([
    [UnixSeconds, "1769860800", "2026-01-31T12:00:00Z"],
    [UnixSeconds, '"1769860800.000001"', "2026-01-31T12:00:00.000001Z"],
    [UnixSeconds, "1769860800.999999999", "2026-01-31T12:00:00.999999Z"],
    [UnixSeconds, "1.7698608e9", "2026-01-31T12:00:00Z"],
    [UnixSeconds, "253402300799.999999", "9999-12-31T23:59:59.999999Z"],
    [UnixSeconds, "-62135596800", "0001-01-01T00:00:00Z"],
    [UnixSeconds, "-0.25", "1969-12-31T23:59:59.75Z"],
    [UnixSeconds, "-1e-9", "1969-12-31T23:59:59.999999Z"],
    [UnixSeconds, "0", "1970-01-01T00:00:00Z"],
    [UnixMillis, "1769860800120", "2026-01-31T12:00:00.12Z"],
    [UnixMillis, "1769860800123.4567", "2026-01-31T12:00:00.123456Z"],
    [UnixMillis, "1769860800", "1970-01-21T11:37:40.8Z"]
  ])("%s of %s is %s", (schema, token, instant) => {
    expect(read(schema, token)).toBe(instant)
  })

  test.each([
    ["1769860800000", "as Unix time in seconds, 1769860800000 is outside the years 1 to 9999"],
    ["253402300800", "outside the years"],
    ["-62135596800.0000001", "outside the years"],
    ["1e999999", "more than 1000 digits"],
    ['"2026-01-31T12:00:00Z"', "expected Unix time in seconds"],
    ['""', "expected Unix time in seconds"]
  ])("%s is refused as seconds", (token, cause) => {
    expect(fault(UnixSeconds, token)).toContain(cause)
  })

  test("any timestamp is encoded as a number, or as digits where a double would round it", () => {
    const times = ["2026-01-31 13:00+01", "2026-01-31 12:00 UTC", "1970-01-01t00:00:00z", "9999-12-31T23:59:59.999999Z"]
    expect(encoded(Payload.json(S.Array(UnixSeconds)), times)).toBe('[1769860800,1769860800,0,"253402300799.999999"]')
    expect(() => encoded(Payload.json(UnixMillis), "yesterday")).toThrow("expected a timestamp")
  })

  test("every microsecond comes back from its record", () => {
    const dates = fc.date({ min: new Date("0001-01-01"), max: new Date("9999-12-31"), noInvalidDate: true })
    const payload = Payload.json(S.Tuple(UnixSeconds, UnixMillis))
    fc.assert(
      fc.property(dates, fc.integer({ min: 1, max: 9 }), (date, micros) => {
        const time = date.toISOString().replace("Z", `00${micros}Z`)
        expect(decoded(payload, encoded(payload, [time, time]))).toEqual([time, time])
      }),
      { seed: 1, numRuns: 500 }
    )
  })
})
