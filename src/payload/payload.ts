import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import type * as AST from "effect/SchemaAST"
import { parseJson, stringifyRecord } from "../record/json.ts"
import { preview, Undecodable } from "../record/undecodable.ts"
import { loneSurrogate, readUtf8 } from "../record/utf8.ts"
import { registerShortcut } from "./decode.ts"
import { markAsJson } from "./inner-schema.ts"
import { adoptSchema, type EitherSchema } from "./legacy.ts"
import { normalizeTimestamp } from "./timestamp.ts"

const refuse = (ast: AST.AST, actual: unknown, message: string) =>
  ParseResult.fail(new ParseResult.Type(ast, actual, message))

/** A payload from a schema and the two functions between its input and the bytes. `write` throws to refuse. */
const fromBytes = <A, I, R>(
  schema: Schema.Schema<A, I, R>,
  read: (bytes: Buffer) => unknown,
  write: (input: I) => string
): Schema.Schema<A, Uint8Array, R> => {
  const payload = Schema.transformOrFail(Schema.Uint8ArrayFromSelf, schema, {
    strict: false,
    decode: (bytes, _options, ast) => {
      const input = read(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length))
      return input instanceof Undecodable ? refuse(ast, bytes, input.message) : ParseResult.succeed(input)
    },
    encode: (input, _options, ast) => {
      try {
        return ParseResult.succeed(Buffer.from(write(input)))
      } catch (error) {
        return refuse(ast, input, error instanceof Error ? error.message : String(error))
      }
    }
  })
  return registerShortcut(payload, read, schema)
}

const readJson = (bytes: Buffer): unknown => {
  const source = readUtf8(bytes)
  return typeof source === "string" ? parseJson(source) : source
}

/**
 * A record of UTF-8 JSON, nested at most 256 deep, that fits a schema from `effect/Schema` or `@effect/schema`.
 * An integer beyond 2^53 reaches the schema as an exact `bigint`: `Payload.BigInt` and `Schema.Unknown` take it, and
 * `Schema.Number` refuses it.
 */
export const json = <A, R = never>(schema: EitherSchema<A, R>): Schema.Schema<A, Uint8Array, R> => {
  const payload = fromBytes(adoptSchema(schema), readJson, stringifyRecord)
  markAsJson(payload.ast)
  return payload
}

/** A record of UTF-8 text, exactly as it was sent. */
export const text: Schema.Schema<string, Uint8Array> = fromBytes(Schema.String, readUtf8, (value) => {
  if (!value.isWellFormed()) throw new Error(`the text ${loneSurrogate}`)
  return value
})

const checkTimestamp = (value: unknown, _options: AST.ParseOptions, ast: AST.AST) => {
  if (typeof value !== "string") return refuse(ast, value, `expected a timestamp string, got ${preview(value)}`)
  const result = normalizeTimestamp(value)
  if (typeof result === "string") return ParseResult.succeed(result)
  return refuse(ast, value, `${result.reason}, got ${preview(value)}`)
}

/**
 * A timestamp string with a time zone, such as `2026-01-31T12:00:00.123456Z` or `2026-01-31 13:00:00+01`, given in
 * UTC and exact to the microsecond. Further digits are cut, and a leap second becomes the second after it.
 */
export const Timestamp: Schema.Schema<string> = Schema.declare(
  [],
  // A declaration, because the steps of a transformation cost several times as much as the check itself.
  { decode: () => checkTimestamp, encode: () => checkTimestamp },
  {
    identifier: "Timestamp",
    jsonSchema: { type: "string", format: "date-time" },
    arbitrary: () => (fc) =>
      fc.date({ min: new Date(0), max: new Date("2100-01-01"), noInvalidDate: true }).map((date) => date.toISOString())
  }
)

/** Converting digits takes more than linear time, so their number has a bound. */
const integerText = /^[-+]?\d{1,1000}$/

/** An exact integer, from a JSON integer or a string of digits. It is encoded as bare digits. */
const ExactInteger: Schema.Schema<bigint, bigint | number | string> = Schema.transformOrFail(
  Schema.Union(Schema.Number, Schema.BigIntFromSelf, Schema.String),
  Schema.BigIntFromSelf,
  {
    decode: (value, _options, ast) => {
      if (typeof value === "bigint") return ParseResult.succeed(value)
      if (typeof value === "number" ? Number.isSafeInteger(value) : integerText.test(value)) {
        return ParseResult.succeed(BigInt(value))
      }
      const reason = Number.isInteger(value)
        ? "a number beyond 2^53 with a fraction or an exponent may have been rounded (send plain digits)"
        : `expected an integer${typeof value === "string" ? " of at most 1000 digits" : ""}`
      return refuse(ast, value, `${reason}, got ${preview(value)}`)
    },
    encode: (value) => ParseResult.succeed(value)
  }
).annotations({ identifier: "BigInt" })

// Under its public name it would hide the global `BigInt`, which it calls.
export { ExactInteger as BigInt }
