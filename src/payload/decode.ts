import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import type * as Schema from "effect/Schema"
import { preview, Undecodable } from "../record/undecodable.ts"
import { explain } from "./explain.ts"
import { compile } from "./quick/compile.ts"
import { NEEDS_EFFECTS, type Parse, REFUSED } from "./quick/parse.ts"

/** Decodes one record. It never throws, and never changes the bytes, which a dead letter may still need. */
export type Decoder<A, R> = (bytes: Buffer) => Effect.Effect<A, Undecodable, R>

/** Turns bytes into a schema's input, or into an `Undecodable`. */
type Reader = (bytes: Buffer) => unknown

const shortcuts = new WeakMap<object, Decoder<unknown, unknown>>()

/** Lets `decoderFor(payload)` give a decoder that does the same as the payload's schema, in fewer steps. */
export const withShortcut = <A, R>(
  payload: Schema.Schema<A, Uint8Array, R>,
  decoder: Decoder<A, R>
): Schema.Schema<A, Uint8Array, R> => {
  shortcuts.set(payload, decoder)
  return payload
}

/**
 * The decoder for a handler's payload; without one, it gives a copy of the bytes. Its result is an `Either` unless
 * the schema runs Effects, so that the caller can skip the fiber runtime.
 */
export const decoderFor = <A, R>(payload: Schema.Schema<A, Uint8Array, R> | undefined): Decoder<A, R> => {
  // A handler without a payload has Uint8Array for A.
  if (payload === undefined) return (bytes) => Either.right(copy(bytes) as A)
  // withShortcut ties the decoder's types to those of its key.
  return (shortcuts.get(payload) as Decoder<A, R> | undefined) ?? makeDecoder(copy, payload)
}

const copy = (bytes: Buffer): Buffer => Buffer.from(bytes)

/** Reads and decodes. Effect's parser gets only what the quick decoder refuses, until the schema needs Effects. */
export const makeDecoder = <A, I, R>(read: Reader, schema: Schema.Schema<A, I, R>): Decoder<A, R> => {
  const slowly = effectDecoder(read, schema)
  let quick: Parse | undefined = compile(schema.ast)
  return (bytes) => {
    if (quick === undefined) return slowly(bytes)
    try {
      const input = read(bytes)
      if (input instanceof Undecodable) return Either.left(input)
      const value = quick(input)
      // It was compiled from this schema.
      if (value !== REFUSED) return Either.right(value as A)
    } catch (error) {
      if (error !== NEEDS_EFFECTS) return threw(error)
      quick = undefined
    }
    // From the bytes again, since a transformation may have changed its input.
    return slowly(bytes)
  }
}

const effectDecoder = <A, I, R>(read: Reader, schema: Schema.Schema<A, I, R>): Decoder<A, R> => {
  const parse = ParseResult.decodeUnknown(schema)
  return (bytes) => {
    try {
      const input = read(bytes)
      if (input instanceof Undecodable) return Either.left(input)
      const result = parse(input)
      if (!isEither(result)) return Effect.catchAllDefect(Effect.mapError(result, explain), threw)
      // A Right holds no error, so it can be passed on under another error type.
      return result._tag === "Right" ? (result as Either.Either<A, never>) : Either.left(explain(result.left))
    } catch (error) {
      return threw(error)
    }
  }
}

/** Whether a decoder has the value at hand. Effect's own guards cost several times as much as this. */
export const isDecoded = (effect: Effect.Effect<unknown, unknown, unknown>): effect is Either.Right<unknown, unknown> =>
  "_tag" in effect && effect._tag === "Right"

const isEither = <A, E, R>(effect: Effect.Effect<A, E, R>): effect is Either.Either<A, E> => Either.isEither(effect)

const threw = (error: unknown): Either.Either<never, Undecodable> => {
  const cause =
    error instanceof Error ? `${error.name}: ${error.message}` : typeof error === "string" ? error : preview(error)
  return Either.left(new Undecodable(`the payload's schema threw ${cause}`))
}
