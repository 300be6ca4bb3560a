import { Arbitrary, Effect, Either, FastCheck as fc, ParseResult, Schema as S } from "effect"
import { Payload } from "millrace"
import { describe, expect, test, vi } from "vitest"
import { decoderFor } from "../../src/payload/decode.ts"
import { compile } from "../../src/payload/quick/compile.ts"
import { REFUSED } from "../../src/payload/quick/parse.ts"
import { decoded, refused } from "./decoding.ts"

vi.mock("effect/ParseResult", async (original) => {
  const real = await original()
  const decodeUnknown = (...given) => {
    const decode = real.decodeUnknown(...given)
    return (...input) => {
      slow.calls++
      return decode(...input)
    }
  }
  return { ...real, decodeUnknown }
})

/** How often our code has called Effect's parser. */
const slow = vi.hoisted(() => ({ calls: 0 }))

const inner = S.Struct({ a: S.Int, b: S.optional(S.NonEmptyString) })
const withOptions = (schema, parseOptions) => schema.annotations({ parseOptions })
const strict = (schema) => withOptions(schema, { onExcessProperty: "error" })
const from = (key, schema) => S.propertySignature(schema).pipe(S.fromKey(key))
const Tree = S.Struct({ a: S.NumberFromString, b: S.optional(S.suspend(() => Tree)) })
class Point extends S.Class("Point")({ a: S.Int, b: S.optionalWith(S.String, { default: () => "" }) }) {}
class Paid extends S.TaggedClass()("Paid", { a: S.Date }) {}
const Even = S.transformOrFail(S.Int, S.Int, {
  decode: (n, _, ast) => (n % 2 === 0 ? ParseResult.succeed(n / 2) : ParseResult.fail(new ParseResult.Type(ast, n))),
  encode: (n) => ParseResult.succeed(n * 2)
})

const ordinary = [
  S.Struct({ a: S.String, b: S.Number.pipe(S.between(0, 9)), c: Payload.Timestamp, d: S.Boolean }),
  S.Struct({ a: S.NullOr(inner), b: S.Array(inner), c: S.Literal("x", 1, null), d: S.UndefinedOr(S.String) }),
  S.Array(S.Union(S.String, S.Number)),
  inner.pipe(S.filter(({ a, b }) => a > 0 || b !== undefined)),
  S.Struct({ a: Payload.Decimal, b: S.NullOr(Payload.UnixSeconds), c: S.optional(Payload.UnixMillis) }),
  S.Struct({ a: Payload.BigInt, b: Payload.ExactJson, c: Payload.embeddedJson(Point), d: S.Unknown }),
  S.Record({ key: S.NonEmptyString, value: S.Int }),
  S.Struct({ a: S.Int }, S.Record({ key: S.String, value: S.Union(S.Number, S.String) })),
  strict(S.Struct({ a: inner, b: S.Array(inner) })),
  strict(S.Struct({ a: S.Int }, S.Record({ key: S.String.pipe(S.minLength(2)), value: S.Int }))),
  S.Struct({ a: S.Date, b: S.DateFromNumber, c: S.NumberFromString, d: S.Trim }),
  S.Struct({ a: S.BigInt, b: S.compose(S.Trim, S.NumberFromString), c: Even, d: S.parseJson(inner) }),
  S.Struct({
    a: S.optionalWith(S.Date, { default: () => new Date(0) }),
    b: S.optionalWith(S.Int, { nullable: true }),
    c: S.optionalWith(S.String, { as: "Option", nullable: true }),
    d: S.optionalWith(S.Int, { exact: true })
  }),
  S.Struct({ a: S.optionalWith(Payload.embeddedJson(Tree), { nullable: true }), toString: S.optional(S.String) }),
  S.Struct({ x: from("a", S.Int), y: S.optional(S.Trim).pipe(S.fromKey("b")) }),
  strict(S.Struct({ x: from("a", S.Int) })),
  S.Struct({ x: from("a", S.Int), b: S.optionalWith(S.Int, { default: () => 1 }) }, { key: S.String, value: S.Int }),
  S.rename(inner, { a: "x" }),
  S.Union(Point, Paid, S.String),
  S.Union(inner, S.Struct({ c: S.String }), S.Struct({ a: S.Literal(1), d: S.optional(S.Int) })),
  Payload.orUnknown(S.Union(Paid, S.TaggedStruct("x", { b: S.Int })), "_tag"),
  S.Tuple(S.Int, S.optionalElement(S.Trim)),
  S.Tuple([S.Int], S.Trim, S.Boolean, S.Int),
  S.Struct({ a: S.NonEmptyArray(S.Int), b: S.Enums({ One: 1, X: "x" }), c: S.OptionFromNullOr(S.Date) }),
  S.Struct({ a: S.ReadonlySet(S.Int), b: S.compose(Point, S.Struct({ a: S.Int, b: S.String })) }),
  Tree
]

const rare = [
  S.Struct({ a: S.TemplateLiteral("x", S.Number), b: S.Object, c: S.Struct({}) }),
  S.Record({ key: S.TemplateLiteral("a", S.String), value: S.Int }),
  S.Struct({ a: S.Int.annotations({ decodingFallback: () => Either.right(0) }), b: S.Date }),
  ...[{ onExcessProperty: "preserve" }, { propertyOrder: "original" }, { exact: true }, { errors: "all" }].map((it) =>
    S.Struct({ a: withOptions(S.Struct({ b: S.UndefinedOr(S.Int), a: S.Trim }), it), b: S.Date })
  )
]

const asJson = (value) => JSON.stringify(value, (_, it) => (typeof it === "bigint" ? String(it) : it))

const fitting = (schema) =>
  Arbitrary.make(schema).map((it) => Either.getOrElse(S.encodeEither(schema)(it), () => undefined))

/** With the order of keys, and a throw as a value. */
const outcome = (decode) => {
  const value = Either.merge(Either.try(decode))
  return value instanceof Error ? String(value.cause) : { value, text: asJson(value) }
}

const expectSame = (schema, text) => {
  const parse = compile(schema.ast)
  const expected = outcome(() => Either.getOrElse(ParseResult.decodeUnknown(schema)(JSON.parse(text)), () => REFUSED))
  expect(outcome(() => parse(JSON.parse(text)))).toStrictEqual(expected)
}

test.each([...ordinary, ...rare])("a compiled schema gives exactly what Effect's parser does (%#)", (schema) => {
  const key = fc.constantFrom("a", "b", "c", "d", "x", "_tag", "extra", 0, 1, 2)
  const other = fc.oneof(
    fc.constantFrom(undefined, null, 1, "x", " 2 ", { toString: 1 }),
    fc.jsonValue({ maxDepth: 1 })
  )
  const changed = fc
    .tuple(fitting(schema), key, other)
    .map(([it, key, value]) => Object.assign(Array.isArray(it) ? [...it] : { ...it }, { [key]: value }))
  const inputs = fc.sample(fc.oneof(fitting(schema), changed, changed, other), { seed: 1, numRuns: 80 })
  for (const input of inputs) expectSame(schema, asJson(input ?? null))
})

test("of the members that take a value, a union chooses the one that Effect's parser does", () => {
  const value = fc.constantFrom(1, "1", "x")
  const field = fc.oneof(
    value.map((it) => S.Literal(it)),
    value.map((it) => S.transformLiteral(it, "decoded")),
    value.map((it) => S.optional(S.Literal(it)))
  )
  const key = fc.constantFrom("b", "a", "0")
  const member = fc.oneof(
    fc.dictionary(key, field, { minKeys: 1 }).map((fields) => S.Struct(fields)),
    value.map((it) => S.Tuple(S.Literal(it)))
  )
  const named = (schema, index) =>
    S.transform(index % 2 === 0 ? schema : S.suspend(() => schema), S.Int, { decode: () => index, encode: () => ({}) })
  const inputs = fc.array(fc.oneof(fc.record({ a: value, b: value, 0: value }), fc.tuple(value)), { minLength: 6 })
  const cases = fc.sample(fc.tuple(fc.array(member, { minLength: 4 }), inputs), { seed: 1, numRuns: 50 })
  for (const [members, inputs] of cases) {
    const schema = S.Union(...members.map(named))
    for (const input of inputs) expectSame(schema, asJson(input))
  }
})

test.each(ordinary)("an ordinary schema takes a good record without Effect's parser (%#)", (schema) => {
  const payload = Payload.json(schema)
  const records = fc
    .sample(fitting(schema), { seed: 1, numRuns: 10 })
    .map((it) => Buffer.from(asJson(it ?? null)))
    .filter((bytes) => Either.isRight(S.decodeEither(payload)(bytes)))
  slow.calls = 0
  for (const bytes of records) decoded(payload, bytes)
  expect([records.length > 0, slow.calls]).toEqual([true, 0])
})

describe("a schema's own functions", () => {
  const through = (decode, from = S.Unknown) => S.transformOrFail(from, S.Unknown, { decode, encode: Either.right })

  test("are called once for a good record, also beside a part that is left to Effect's parser", () => {
    const decode = vi.fn(Either.right)
    const payload = Payload.json(S.Struct({ a: through(decode), b: S.TemplateLiteral("x", S.String) }))
    slow.calls = 0
    expect(decoded(payload, '{"a":1,"b":"xy"}')).toEqual({ a: 1, b: "xy" })
    expect([decode.mock.calls.length, slow.calls]).toEqual([1, 1])
  })

  test("give each record its own default", () => {
    const payload = Payload.json(S.Struct({ a: S.optionalWith(S.Unknown, { default: () => [] }) }))
    expect(decoded(payload, "{}").a).not.toBe(decoded(payload, "{}").a)
  })

  test("cannot get a refused record through by changing their input", () => {
    const popped = through((list) => Either.right(list.pop())).pipe(S.filter((last) => last === 1))
    expect(refused(Payload.json(popped), "[1,2]").message).toContain("2")
  })

  test("may return an Effect, which runs once, and which a union waits for", async () => {
    const work = vi.fn(() => "first")
    const decode = vi.fn(() => Effect.sync(work))
    const decoder = decoderFor(Payload.json(S.Union(through(decode, S.Int), S.Number)))
    for (const record of ["1", "2", "3"]) expect(await Effect.runPromise(decoder(Buffer.from(record)))).toBe("first")
    // Only the first record finds out that the schema needs Effects.
    expect([work.mock.calls.length, decode.mock.calls.length]).toEqual([3, 4])
  })

  test("start no promise that is dropped", async () => {
    const validate = vi.fn(async (value) => ({ value }))
    for (const payload of [Payload.json({ "~standard": { version: 1, validate } }), Payload.binary(validate)]) {
      await Effect.runPromise(decoderFor(payload)(Buffer.from("1")))
    }
    expect(validate).toHaveBeenCalledTimes(2)
  })

  test("get doubles beside a field that gets exact digits", () => {
    const payload = Payload.json(S.Struct({ at: S.DateFromNumber, x: from("a", Payload.Decimal) }))
    slow.calls = 0
    expect([decoded(payload, '{"at":1.0e3,"a":1.10}'), slow.calls]).toEqual([{ at: new Date(1000), x: "1.10" }, 0])
  })
})
