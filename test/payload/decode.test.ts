import * as Legacy from "@effect/schema/Schema"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { describe, expect, test } from "vitest"
import { decoderFor } from "../../src/payload/decode.ts"
import * as Payload from "../../src/payload/payload.ts"
import { decoded, refused } from "./decoding.ts"

describe.each([
  ["effect/Schema", Schema],
  ["@effect/schema", Legacy]
])("a schema written with %s", (_name, S) => {
  test("decodes and encodes through transforms, classes and defaults", () => {
    class Order extends S.Class("Order")({
      total: S.NumberFromString.pipe(S.positive()),
      note: S.OptionFromNullOr(S.Trim),
      count: S.optionalWith(S.Int, { default: () => 1 })
    }) {}
    const payload = Payload.json(Order)
    const order = decoded(payload, '{"total":"2.5","note":" a "}')
    expect(order).toBeInstanceOf(Order)
    expect(order).toMatchObject({ total: 2.5, note: { value: "a" }, count: 1 })
    expect(String(Schema.encodeSync(payload)(order))).toBe('{"total":"2.5","note":"a","count":1}')
    expect(refused(payload, '{"total":"-1","note":null}').message).toBe("total: expected a positive number, got -1")
  })

  test("names the path of a fault in a recursive value", () => {
    const Tree = S.Struct({ value: S.Number, children: S.Array(S.suspend(() => Tree)) })
    expect(refused(Payload.json(Tree), '{"value":1,"children":[{"value":"x","children":[]}]}')).toEqual({
      _tag: "Undecodable",
      message: 'children[0].value: expected number, got "x"',
      path: ["children", 0, "value"]
    })
  })

  test("keeps its own messages and parse options", () => {
    const name = S.String.pipe(S.minLength(2, { message: () => "too short" }))
    const payload = Payload.json(S.Struct({ name }).annotations({ parseOptions: { onExcessProperty: "error" } }))
    expect(refused(payload, '{"name":"a"}').message).toBe("name: too short")
    expect(refused(payload, '{"name":1}').message).toBe("name: expected string, got 1")
    expect(refused(payload, "{}").message).toBe("name: is missing")
    expect(refused(payload, '{"name":"ab","x":1}').message).toMatch("x: is unexpected")
  })

  test("explains a union by the member that was meant", () => {
    const payload = Payload.json(
      S.Union(S.Struct({ kind: S.Literal("a") }), S.Struct({ kind: S.Literal("b"), n: S.NullOr(S.Number) }))
    )
    expect(refused(payload, '{"kind":"b","n":"x"}').message).toBe('n: expected number or null, got "x"')
    expect(refused(payload, '{"kind":"c"}').message).toBe('kind: expected "a" or "b", got "c"')
    expect(refused(payload, "[]").message).toMatch(/expected an object|kind: is missing/)
  })

  test("refuses the record when a transform throws", () => {
    const schema = S.transform(S.String, S.Unknown, { decode: (text) => new URL(text), encode: String })
    expect(refused(Payload.json(schema), '"x"').message).toBe("the payload's schema threw TypeError: Invalid URL")
  })
})

test("an @effect/schema struct can hold Payload.Timestamp and Payload.BigInt", () => {
  const payload = Payload.json(Legacy.Struct({ at: Payload.Timestamp, id: Payload.BigInt }))
  expect(decoded(payload, '{"at":"2026-01-01T01:00:00+01","id":1}')).toEqual({ at: "2026-01-01T00:00:00Z", id: 1n })
})

test("Payload.json without a schema says what it takes", () => {
  expect(() => Payload.json({ page: Schema.String })).toThrow("Payload.json takes a schema")
})

test("text is exact, and never repaired", () => {
  for (const text of ["", "\ufeff a\r\n", "\ufffd😀"]) {
    expect(decoded(Payload.text, Schema.encodeSync(Payload.text)(text))).toBe(text)
  }
  expect(refused(Payload.text, [0xed, 0xa0, 0xbd]).message).toBe("the record is not valid UTF-8")
  expect(() => Schema.encodeSync(Payload.text)("\ud83d")).toThrow("lone surrogate")
})

test("neither a handler nor its schema can change the record's bytes", () => {
  const erasing = Schema.transform(Schema.Uint8ArrayFromSelf, Schema.Uint8ArrayFromSelf, {
    decode: (bytes) => bytes.fill(0),
    encode: (bytes) => bytes
  })
  const bytes = Buffer.from("abc")
  expect(String(Effect.runSync(decoderFor(undefined)(bytes)).reverse())).toBe("cba")
  expect([...Effect.runSync(decoderFor(erasing)(bytes))]).toEqual([0, 0, 0])
  expect(String(bytes)).toBe("abc")
})

test("a payload that is refined further keeps the refinement", () => {
  expect(refused(Payload.text.pipe(Schema.maxLength(1)), "ab").message).toMatch("at most 1 character")
})

test("a schema can use services and wait, and its failures and defects refuse the record", async () => {
  const Limit = Context.GenericTag("Limit")
  const check = (n) =>
    Effect.yieldNow().pipe(
      Effect.andThen(Limit),
      Effect.flatMap((limit) => (n < 0 ? Effect.dieMessage("negative") : Effect.succeed(n <= limit || "too many")))
    )
  const decode = decoderFor(Payload.json(Schema.Struct({ n: Schema.Number.pipe(Schema.filterEffect(check)) })))
  const run = (n) =>
    decode(Buffer.from(`{"n":${n}}`)).pipe(Effect.merge, Effect.provideService(Limit, 5), Effect.runPromise)
  expect(await run(5)).toEqual({ n: 5 })
  expect(await run(6)).toMatchObject({ message: "n: too many" })
  expect((await run(-1)).message).toMatch(/threw .*negative/)
})

test("a message stays one short line whatever the record holds", () => {
  const huge = "a\n\0".repeat(200_000)
  const payload = Payload.json(Schema.Record({ key: Schema.String, value: Schema.NumberFromString }))
  for (const value of [{ [huge]: huge }, { a: [huge] }, huge]) {
    expect(refused(payload, JSON.stringify(value)).message).toMatch(/^\P{Cc}{10,400}$/u)
  }
})
