import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type * as AST from "effect/SchemaAST"
import { BadField, Fields } from "./fields.ts"
import { parseJson } from "./json.ts"

// It drops a leading BOM.
const utf8 = new TextDecoder("utf-8", { fatal: true })

/** A record as Azafea reads it. `Payload.json` is stricter: it refuses `NaN`, and lone surrogates in unused keys. */
export const azafeaRecord = <A>(read: (fields: Fields) => A): Schema.Schema<A, Uint8Array> => {
  const decode = (bytes: unknown, _options: AST.ParseOptions, ast: AST.AST) => {
    try {
      return ParseResult.succeed(read(toFields(bytes)))
    } catch (error) {
      const issue = (message: string) => new ParseResult.Type(ast, bytes, message)
      if (error instanceof BadField) {
        return ParseResult.fail(new ParseResult.Pointer(error.key, bytes, issue(error.problem)))
      }
      return ParseResult.fail(issue(`the record is not a JSON object in UTF-8: ${Object(error).message}`))
    }
  }
  const encode = (value: unknown, _options: AST.ParseOptions, ast: AST.AST) =>
    ParseResult.fail(new ParseResult.Forbidden(ast, value, "this payload only decodes"))
  return Schema.declare<A, Uint8Array, []>([], { decode: () => decode, encode: () => encode })
}

const toFields = (bytes: unknown): Fields => {
  if (!(bytes instanceof Uint8Array)) throw new TypeError("it is not bytes")
  const source = utf8.decode(bytes)
  const values = parseJson(source)
  if (!Predicate.isRecord(values)) throw new TypeError("it is another JSON value")
  const fields = new Fields(values, source)
  fields.forbid("self")
  return fields
}
