import { identity } from "effect/Function"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { parseJsonWith, stringifyRecord } from "../record/json.ts"
import { Undecodable } from "../record/undecodable.ts"
import { readUtf8 } from "../record/utf8.ts"
import { makeDecoder, withShortcut } from "./decode.ts"
import { forSpelled, needsAllDigits } from "./encoded-side.ts"
import { markWrapping } from "./inner-schema.ts"
import { adoptSchema, type EitherSchema, isEffectSchema } from "./legacy.ts"
import { compile } from "./quick/compile.ts"
import { compiledBy, type Parse } from "./quick/parse.ts"
import { Spelled, spell } from "./spelled.ts"
import { fromStandard, isStandard, type StandardSchema } from "./standard.ts"
import { asBuffer, step } from "./step.ts"

/**
 * A record of UTF-8 JSON, nested at most 256 deep, that fits a schema from `effect/Schema` or `@effect/schema`, or a
 * Standard Schema such as Zod's. `Payload.BigInt`, `Payload.Decimal` and `Payload.ExactJson` get every digit.
 */
export const json = <A, R = never>(schema: AnySchema<A, R>): Schema.Schema<A, Uint8Array, R> => {
  const inner = toSchema("Payload.json", schema)
  const [parse, value] = [parserFor(inner.ast), takingSpelled(inner)]
  const read = (bytes: Buffer): unknown => {
    const text = readUtf8(bytes)
    return typeof text === "string" ? parse(text) : text
  }
  const payload = step(Schema.Uint8ArrayFromSelf, value, {
    read: (bytes) => read(asBuffer(bytes)),
    write: (input) => Buffer.from(stringifyRecord(input))
  })
  markWrapping(payload, { format: "json", inner: inner.ast, open: read })
  return withShortcut(payload, makeDecoder(read, value))
}

/** JSON inside a JSON string, read as exactly as `Payload.json` reads a record. */
export const embeddedJson = <A, R = never>(schema: AnySchema<A, R>): Schema.Schema<A, string, R> => {
  const inner = toSchema("Payload.embeddedJson", schema)
  const parse = parserFor(inner.ast)
  const read = (text: string): unknown => (text.trim() === "" ? blank : parse(text))
  const embedded = step(Schema.String, takingSpelled(inner), { read, write: stringifyRecord })
  markWrapping(embedded, { format: "json", inner: inner.ast, open: (bytes) => read(String(bytes)) })
  return embedded
}

const blank = new Undecodable("the string is empty; expected JSON in it")

type AnySchema<A, R> = EitherSchema<A, R> | StandardSchema<A>

const toSchema = <A, R>(call: string, schema: AnySchema<A, R>): Schema.Schema<A, unknown, R> => {
  // Effect's come first, since `Schema.standardSchemaV1` makes one that is both.
  if (isEffectSchema(schema)) return adoptSchema(schema)
  if (isStandard(schema)) return fromStandard(schema)
  throw new TypeError(
    `${call} takes a schema, such as Schema.Struct({ … }) or Schema.Unknown, or a Standard Schema such as Zod's`
  )
}

/** Gives a plain value, which most records are, or a `Spelled`, or an `Undecodable`. */
const parserFor = (ast: AST.AST): ((text: string) => unknown) => {
  let which: "large" | "inexact" | undefined
  let isSpelled = false
  const revive = (token: string): unknown => {
    const value = spell(token)
    isSpelled ||= typeof value === "symbol"
    return value
  }
  return (text) => {
    // Not before the first record, since `Schema.suspend` may name what is defined later.
    which ??= needsAllDigits(ast) ? "inexact" : "large"
    isSpelled = false
    const value = parseJsonWith(text, which, revive)
    return isSpelled ? new Spelled(value) : value
  }
}

/** The schema, which then also decodes a `Spelled`. */
const takingSpelled = <A, R>(schema: Schema.Schema<A, unknown, R>): Schema.Schema<A, unknown, R> =>
  Schema.declare(
    [schema],
    {
      decode: (own) => {
        const parse = ParseResult.decodeUnknown(own)
        // `Schema.make` defines a class, which is too dear for each value.
        const spelled = new WeakMap<AST.AST, typeof parse>()
        return (input, options) => {
          if (!(input instanceof Spelled)) return parse(input, options)
          const ast = forSpelled(own.ast, options)
          const parseSpelled = spelled.get(ast) ?? ParseResult.decodeUnknown(Schema.make<A>(ast))
          spelled.set(ast, parseSpelled)
          return parseSpelled(input.value, options)
        }
      },
      encode: (own) => ParseResult.encodeUnknown(own)
    },
    {
      arbitrary: identity,
      pretty: identity,
      equivalence: identity,
      [AST.SurrogateAnnotationId]: AST.typeAST(schema.ast),
      ...compiledBy(compileTakingSpelled)
    }
  )

/** It goes by the declaration's parameter, which is another in a copy such as that of `Schema.typeSchema`. */
const compileTakingSpelled = (options: AST.ParseOptions, declaration: AST.AST): Parse => {
  const [ast = AST.neverKeyword] = AST.isDeclaration(declaration) ? declaration.typeParameters : []
  const plain = compile(ast, options)
  let spelled: Parse | undefined
  return (input) => {
    if (!(input instanceof Spelled)) return plain(input)
    spelled ??= compile(forSpelled(ast, options), options)
    return spelled(input.value)
  }
}
