import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import type { Path } from "../record/undecodable.ts"
import { forSpelled } from "./encoded-side.ts"
import { wrappingOf } from "./inner-schema.ts"
import { optionsIn } from "./quick/compile.ts"
import { Spelled } from "./spelled.ts"
import { isFromStandard } from "./standard.ts"

/**
 * The keys of a record that its payload drops in silence. It is for a record that has decoded, and may run parts of the
 * schema again.
 */
export const droppedKeys = (payload: { readonly ast: AST.AST } | undefined, bytes: Buffer): Promise<Array<Path>> =>
  payload === undefined ? Promise.resolve([]) : find(payload.ast, bytes, {})

const find = async (ast: AST.AST, value: unknown, inherited: AST.ParseOptions): Promise<Array<Path>> => {
  const options = optionsIn(ast, inherited)
  const wrapping = wrappingOf(ast)
  if (wrapping !== undefined && (typeof value === "string" || Buffer.isBuffer(value))) {
    const inside = wrapping.open(Buffer.from(value))
    return find(wrapping.inner, inside instanceof Spelled ? inside.value : inside, options)
  }
  if (isFromStandard(ast)) {
    return ParseResult.decodeUnknownPromise(Schema.make(ast))(value).then(
      (output) => missingIn(output, value),
      () => []
    )
  }
  switch (ast._tag) {
    case "Refinement":
    case "Transformation":
      return find(ast.from, value, options)
    case "Suspend":
      return find(ast.f(), value, options)
    case "Union": {
      const member = memberFor(ast, value, options)
      return member === undefined ? [] : find(member, value, options)
    }
    case "TupleType":
      return Array.isArray(value) ? inMembers([...value.entries()], (at) => itemAt(ast, at, value), options) : []
    case "TypeLiteral": {
      // A struct with no fields gives its input as it is.
      if (!Predicate.isRecord(value) || ast.propertySignatures.length + ast.indexSignatures.length === 0) return []
      return inMembers(Object.entries(value), (key) => fieldAt(ast, key, options), options)
    }
    default:
      return []
  }
}

const inMembers = async <Key extends string | number>(
  members: ReadonlyArray<readonly [Key, unknown]>,
  schemaAt: (key: Key) => AST.AST | undefined,
  options: AST.ParseOptions
): Promise<Array<Path>> => {
  const paths: Array<Path> = []
  for (const [key, item] of members) {
    const schema = schemaAt(key)
    for (const rest of schema === undefined ? [[]] : await find(schema, item, options)) paths.push([key, ...rest])
  }
  return paths
}

const itemAt = ({ elements, rest }: AST.TupleType, index: number, items: ReadonlyArray<unknown>): AST.AST | undefined =>
  (elements[index] ?? rest[Math.max(0, index - items.length + rest.length)])?.type

const fieldAt = (struct: AST.TypeLiteral, key: string, options: AST.ParseOptions): AST.AST | undefined =>
  struct.propertySignatures.find(({ name }) => name === key)?.type ??
  struct.indexSignatures.find(({ parameter }) => ParseResult.is(Schema.make(parameter))(key))?.type ??
  (options.onExcessProperty === "preserve" ? AST.unknownKeyword : undefined)

/** The first that takes the value. One that needs services or time cannot say so here, and is told by its shape. */
const memberFor = ({ types }: AST.Union, value: unknown, options: AST.ParseOptions): AST.AST | undefined => {
  const takes = (ast: AST.AST): boolean =>
    Either.isRight(ParseResult.decodeUnknownEither(Schema.make(forSpelled(ast, options)))(value, options))
  const shaped = types.filter((member) => takes(AST.encodedAST(member)))
  return (shaped.length > 1 ? shaped.find(takes) : undefined) ?? shaped[0]
}

/** A Standard Schema shows only its output. */
const missingIn = (output: unknown, input: unknown): Array<Path> => {
  if (Array.isArray(input) && Array.isArray(output) && input.length === output.length) {
    return input.flatMap((item, index) => missingIn(output[index], item).map((rest) => [index, ...rest]))
  }
  if (!Predicate.isRecord(input) || !Predicate.isRecord(output) || output instanceof Map) return []
  return Object.entries(input).flatMap(([key, item]) =>
    Object.hasOwn(output, key) ? missingIn(output[key], item).map((rest) => [key, ...rest]) : [[key]]
  )
}
