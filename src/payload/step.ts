import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { Undecodable } from "../record/undecodable.ts"
import { messageOf, refuse } from "./explain.ts"
import { compiledBy, REFUSED } from "./quick/parse.ts"

/** `read` gives an `Undecodable` to refuse, which is cheap. `write` throws. */
interface Step<From, To> {
  readonly read: (input: From) => unknown
  readonly write: (value: To) => unknown
}

/** A transformation from two plain functions. */
export const step = <From, I, A, To, R>(
  from: Schema.Schema<From, I>,
  to: Schema.Schema<A, To, R>,
  { read, write }: Step<From, To>
): Schema.Schema<A, I, R> =>
  Schema.transformOrFail(from, to, {
    strict: false,
    decode: (input, _options, ast) => {
      const value = read(input)
      return value instanceof Undecodable ? refuse(ast, input, value.message) : ParseResult.succeed(value)
    },
    encode: (value, _options, ast) => {
      try {
        return ParseResult.succeed(write(value))
      } catch (error) {
        return refuse(ast, value, messageOf(error))
      }
    }
  })

/** A step for one value of a record. Its `read` does all the checking, so the quick decoder calls only that. */
export const leaf = <I, A>(
  identifier: string,
  from: Schema.Schema<I>,
  to: Schema.Schema<A>,
  { read, write }: Step<unknown, A>
): Schema.Schema<A, I> => {
  const quick = (input: unknown): unknown => {
    const value = read(input)
    return value instanceof Undecodable ? REFUSED : value
  }
  return step(from, to, { read, write }).annotations({ identifier, ...compiledBy(() => quick) })
}

export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
