import { constants } from "node:buffer"
import { type Gunzip, gunzipSync, gzipSync } from "node:zlib"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type * as AST from "effect/SchemaAST"
import { isGzip, isPadding } from "../record/gzip.ts"
import { preview, Undecodable } from "../record/undecodable.ts"
import { loneSurrogate, readUtf8 } from "../record/utf8.ts"
import { decoderFor, makeDecoder, withShortcut } from "./decode.ts"
import { messageOf, refuse } from "./explain.ts"
import { markWrapping } from "./inner-schema.ts"
import { neverQuick } from "./quick/parse.ts"
import { asBuffer, step } from "./step.ts"

/** A record of UTF-8 text, exactly as it was sent. */
export const text: Schema.Schema<string, Uint8Array> = withShortcut(
  step(Schema.Uint8ArrayFromSelf, Schema.String, {
    read: (bytes) => readUtf8(asBuffer(bytes)),
    write: (value) => {
      if (!value.isWellFormed()) throw new Error(`the text ${loneSurrogate}`)
      return Buffer.from(value)
    }
  }),
  makeDecoder(readUtf8, Schema.String)
)

const DEFAULT_MAX_BYTES = 16 * 1024 * 1024

/** A record that is another payload, compressed. One that inflates beyond `maxBytes`, 16 MiB by default, is refused. */
export const gzip = <A, R>(
  payload: Schema.Schema<A, Uint8Array, R>,
  options: { readonly maxBytes?: number } = {}
): Schema.Schema<A, Uint8Array, R> => {
  const maxBytes = checkGzip(payload, options)
  const open = (bytes: Uint8Array) => inflate(bytes, maxBytes)
  const compressed = step(Schema.Uint8ArrayFromSelf, payload, {
    read: open,
    write: (bytes) => {
      if (bytes.length > maxBytes) throw new Error(tooLarge(maxBytes))
      return gzipSync(bytes)
    }
  })
  markWrapping(compressed, { format: "gzip", inner: payload.ast, open })
  const decode = decoderFor(payload)
  return withShortcut(compressed, (bytes) => {
    const inflated = open(bytes)
    return inflated instanceof Undecodable ? Either.left(inflated) : decode(inflated)
  })
}

const checkGzip = (payload: unknown, options: { readonly maxBytes?: number }): number => {
  const takesBytes = (ast: AST.AST) => !/^(TypeLiteral|TupleType|StringKeyword)$/.test(ast._tag)
  if (!Schema.isSchema(payload) || !takesBytes(Schema.encodedSchema(payload).ast)) {
    throw new TypeError("Payload.gzip takes a payload, such as Payload.json(schema) or Payload.text")
  }
  if (!Predicate.isRecord(options)) throw new TypeError("The options of Payload.gzip are an object: { maxBytes }")
  const { maxBytes = DEFAULT_MAX_BYTES, ...others } = options
  const [unknown] = Object.keys(others)
  if (unknown !== undefined) throw new TypeError(`Payload.gzip has no option ${preview(unknown)}. It has: maxBytes`)
  if (Number.isInteger(maxBytes) && maxBytes >= 1 && maxBytes <= constants.MAX_STRING_LENGTH) return maxBytes
  throw new TypeError(
    `maxBytes of Payload.gzip must be an integer from 1 to ${constants.MAX_STRING_LENGTH}, not ${preview(maxBytes)}`
  )
}

const tooLarge = (maxBytes: number): string =>
  `the record inflates to more than ${maxBytes} bytes; to allow that, raise maxBytes of Payload.gzip`

interface Inflated {
  readonly buffer: Buffer
  readonly engine: Gunzip
}

const inflate = (bytes: Uint8Array, maxBytes: number): Buffer | Undecodable => {
  if (!isGzip(bytes)) return new Undecodable("the record is not gzip, which starts with 1f 8b")
  try {
    // Node's types do not know that `info` changes the result.
    const { buffer, engine } = gunzipSync(bytes, { maxOutputLength: maxBytes, info: true }) as unknown as Inflated
    if (isPadding(bytes.subarray(engine.bytesWritten))) return buffer
    return new Undecodable("the gzip data is damaged: data after its end")
  } catch (error) {
    const code = Predicate.hasProperty(error, "code") ? error.code : undefined
    if (code === "ERR_BUFFER_TOO_LARGE") return new Undecodable(tooLarge(maxBytes))
    return new Undecodable(`the gzip data is ${code === "Z_BUF_ERROR" ? "cut short" : `damaged: ${messageOf(error)}`}`)
  }
}

/**
 * A record of any format, such as Protobuf or MessagePack. If `decode` throws or rejects, the record becomes a dead
 * letter with that message. Only `Tx.emit` and other producers need `encode`.
 */
export const binary = <A>(
  decode: (bytes: Buffer) => A | PromiseLike<A>,
  encode?: (value: A) => Uint8Array | PromiseLike<Uint8Array>
): Schema.Schema<A, Uint8Array> => {
  // A schema is a function, too.
  if (
    typeof decode !== "function" ||
    Schema.isSchema(decode) ||
    (encode !== undefined && typeof encode !== "function")
  ) {
    throw new TypeError("Payload.binary takes a function from bytes to a value, and may take one back to bytes")
  }
  return Schema.transformOrFail(Schema.Uint8ArrayFromSelf, Schema.make<A>(Schema.Unknown.ast), {
    decode: (bytes, _options, ast) => attempt("decode", decode, asBuffer(bytes), ast),
    encode: (value, _options, ast) =>
      encode === undefined
        ? refuse(ast, value, "this payload cannot encode; give it a second function: Payload.binary(decode, encode)")
        : attempt("encode", encode, value, ast)
  }).annotations(neverQuick)
}

const attempt = <From, To>(
  name: string,
  convert: (input: From) => To | PromiseLike<To>,
  input: From,
  ast: AST.AST
): Effect.Effect<To, ParseResult.ParseIssue> => {
  const issue = (error: unknown) => new ParseResult.Type(ast, input, `cannot ${name} the record: ${messageOf(error)}`)
  return ParseResult.flatMap(ParseResult.try({ try: () => convert(input), catch: issue }), (result) =>
    isPromise(result) ? Effect.tryPromise({ try: () => result, catch: issue }) : ParseResult.succeed(result)
  )
}

const isPromise = <A>(value: A | PromiseLike<A>): value is PromiseLike<A> => Predicate.isPromiseLike(value)
