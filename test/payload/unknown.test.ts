import { gzipSync } from "node:zlib"
import { Effect, Schema as S } from "effect"
import { Payload } from "millrace"
import { describe, expect, test } from "vitest"
import { z } from "zod"
import { droppedKeys } from "../../src/payload/dropped.ts"
import { formatPath } from "../../src/record/undecodable.ts"
import { decoded, encoded, refused } from "./decoding.ts"

describe("Payload.orUnknown", () => {
  class Refunded extends S.Class("Refunded")({ type: S.Literal("refunded"), id: S.Int }) {}
  const Known = S.Union(
    S.Struct({ type: S.Literal("paid"), amount: Payload.Decimal }),
    S.Struct({ type: S.Literal("opened", "closed"), by: S.NonEmptyString }),
    Refunded
  )
  const payload = Payload.json(Payload.orUnknown(Known, "type"))

  test("known events decode as before, and others give only their type", () => {
    expect(decoded(payload, '{"type":"paid","amount":1.10}')).toEqual({ type: "paid", amount: "1.10" })
    expect(decoded(payload, '{"type":"refunded","id":1}')).toBeInstanceOf(Refunded)
    const other = decoded(payload, '{"type":"constructor","amount":1.10}')
    expect(other).toStrictEqual({ type: undefined, unknownType: "constructor" })
    expect(encoded(payload, other)).toBe('{"type":"constructor"}')
  })

  test.each([
    ['{"type":"paid","amount":"x"}', "amount: expected a decimal number"],
    ['{"type":"closed"}', "by: is missing"],
    ['{"type":"refunded","id":1.5}', "id: expected an integer"],
    ['{"amount":1}', "type: is missing"],
    ['{"type":7}', "type: expected"],
    ["7", "expected an object"]
  ])("%s is refused for its own fault", (record, cause) => {
    expect(refused(payload, record).message).toContain(cause)
  })

  test("refusing unknown keys does not refuse unknown events", () => {
    const strict = Payload.json(
      Payload.orUnknown(Known, "type").annotations({ parseOptions: { onExcessProperty: "error" } })
    )
    expect(decoded(strict, '{"type":"new","x":1}').unknownType).toBe("new")
    expect(refused(strict, '{"type":"paid","amount":1,"x":1}').message).toMatch(/^x: is unexpected/)
  })

  test("a member without a literal type is refused at once", () => {
    for (const member of [S.Struct({ type: S.String }), S.Struct({ kind: S.Literal("a") }), S.Literal("a")]) {
      expect(() => Payload.orUnknown(S.Union(Known, member), "type")).toThrow('Schema.Literal of strings in "type"')
    }
  })
})

describe("keys that a schema does not name", () => {
  const fields = { id: S.Int, price: S.Number, line: S.Struct({ sku: S.String }) }
  const record = '{"id":1,"price":1.10,"line":{"sku":"a","size":2},"tax":1.10}'
  const dropped = async (payload, bytes) => (await droppedKeys(payload, Buffer.from(bytes))).map(formatPath)

  test("a rest record keeps them exactly, on the quick decoder and off it", () => {
    const keeping = S.Struct(fields, S.Record({ key: S.String, value: Payload.ExactJson }))
    const payload = Payload.json(keeping)
    for (const value of [decoded(payload, record), S.decodeSync(payload)(Buffer.from(record))]) {
      expect(encoded(payload, value)).toBe('{"id":1,"price":1.1,"line":{"sku":"a"},"tax":1.10}')
    }
    const { id, price, line, ...rest } = decoded(payload, record.replace("tax", "__proto__"))
    expect(Object.keys(rest)).toEqual(["__proto__"])
  })

  test("an annotation refuses them at any depth", () => {
    const refusing = S.Struct(fields).annotations({ parseOptions: { onExcessProperty: "error" } })
    expect(refused(Payload.json(refusing), record).path).toEqual(["tax"])
    expect(refused(Payload.json(refusing), record.replace(',"tax":1.10', "")).path).toEqual(["line", "size"])
  })

  class Line extends S.Class("Line")({ sku: S.String }) {}
  const zod = z.object({ id: z.number(), price: z.number(), line: z.object({ sku: z.string() }) })
  const waits = S.filterEffect(() => Effect.as(Effect.yieldNow(), true))

  test.each([
    ["a struct", S.Struct(fields), ["line.size", "tax"]],
    ["a class in NullOr", S.Struct({ ...fields, line: S.NullOr(Line) }), ["line.size", "tax"]],
    ["another key", S.Struct(fields).pipe(S.rename({ id: "key" })), ["line.size", "tax"]],
    ["a rest record", S.Struct(fields, S.Record({ key: S.String, value: S.Unknown })), ["line.size"]],
    ["preserved keys", S.Struct(fields).annotations({ parseOptions: { onExcessProperty: "preserve" } }), []],
    ["any JSON", Payload.ExactJson, []],
    [
      "the member of a union that takes it",
      S.Union(S.Struct({ id: S.Negative }), S.Struct({ id: S.Int, tax: Payload.Decimal }), S.Struct(fields)),
      ["price", "line"]
    ],
    ["a member that waits", S.NullOr(S.Struct(fields).pipe(waits)), ["line.size", "tax"]],
    ["Zod", zod, ["line.size", "tax"]],
    ["Zod that waits", zod.loose().refine(async () => true), ["line.size"]]
  ])("they are found with %s", async (_name, schema, paths) => {
    expect(await dropped(Payload.json(schema), record)).toEqual(paths)
  })

  test("they are found inside gzip, embedded JSON, arrays and tuples", async () => {
    const payload = Payload.gzip(Payload.json(S.Tuple([S.Unknown], Payload.embeddedJson(S.Array(Line)), Line)))
    const line = { sku: "a", "a b": 1 }
    expect(await dropped(payload, gzipSync(JSON.stringify([line, JSON.stringify([line]), line])))).toEqual([
      '[1][0]["a b"]',
      '[2]["a b"]'
    ])
    for (const other of [undefined, Payload.text, Payload.binary(String)])
      expect(await dropped(other, record)).toEqual([])
  })
})
