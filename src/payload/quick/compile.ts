import type * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { type CompilePart, compilerOf, needsEffects, type Parse, REFUSED } from "./parse.ts"
import { fieldChanges, struct } from "./struct.ts"
import { tuple } from "./tuple.ts"
import { union } from "./union.ts"

/** What `ParseResult.decodeUnknown` gives a schema's functions. A parser that gets these from one runs no Effect. */
const ROOT_OPTIONS: AST.ParseOptions & { readonly isEffectAllowed: true } = { isEffectAllowed: true }

/**
 * A quick decoder. It calls the schema's functions as Effect's parser does and gives the same value, without an
 * `Either` and several closures for each part. A part that is rare is left to that parser.
 */
export const compile = (ast: AST.AST, inherited: AST.ParseOptions = ROOT_OPTIONS): Parse => {
  const options = optionsIn(ast, inherited)
  return (isUsual(ast, options) ? compileUsual(ast, options) : undefined) ?? byEffect(ast, inherited)
}

/** A schema's parse options hold for all that is inside it. */
export const optionsIn = (ast: AST.AST, inherited: AST.ParseOptions): AST.ParseOptions =>
  Option.match(AST.getParseOptionsAnnotation(ast), {
    onNone: () => inherited,
    onSome: (own) => ({ ...inherited, ...own })
  })

const isUsual = (ast: AST.AST, { onExcessProperty, propertyOrder, errors, exact }: AST.ParseOptions): boolean =>
  onExcessProperty !== "preserve" &&
  propertyOrder !== "original" &&
  errors !== "all" &&
  !exact &&
  !(AST.DecodingFallbackAnnotationId in ast.annotations)

const compileUsual = (ast: AST.AST, options: AST.ParseOptions): Parse | undefined => {
  const own = compilerOf(ast)
  if (own !== undefined) return own(options, ast)
  const part: CompilePart = (inner) => compile(inner, options)
  switch (ast._tag) {
    case "UnknownKeyword":
    case "AnyKeyword":
      return (input) => input
    case "StringKeyword":
      return (input) => (typeof input === "string" ? input : REFUSED)
    case "NumberKeyword":
      return (input) => (typeof input === "number" ? input : REFUSED)
    case "BooleanKeyword":
      return (input) => (typeof input === "boolean" ? input : REFUSED)
    case "BigIntKeyword":
      return (input) => (typeof input === "bigint" ? input : REFUSED)
    case "UndefinedKeyword":
      return (input) => (input === undefined ? input : REFUSED)
    case "Literal":
      return (input) => (input === ast.literal ? input : REFUSED)
    case "Enums":
      return (input) => (ast.enums.some(([, value]) => value === input) ? input : REFUSED)
    case "Refinement":
      return refinement(ast, options)
    case "Transformation":
      return transformation(ast, options)
    case "Declaration": {
      const decode = ast.decodeUnknown(...ast.typeParameters)
      return (input) => valueIn(decode(input, options, ast))
    }
    case "Suspend":
      return suspend(ast, options)
    case "Union":
      return union(ast, part)
    case "TupleType":
      return tuple(ast, part)
    case "TypeLiteral":
      return struct(ast, part, options)
    default:
      return undefined
  }
}

const byEffect = (ast: AST.AST, options: AST.ParseOptions): Parse => {
  const decode = ParseResult.decodeUnknown(Schema.make(ast), options)
  return (input) => valueIn(decode(input))
}

const valueIn = (result: Effect.Effect<unknown, unknown, unknown>): unknown => {
  // No other Effect has these tags, and Effect's own guard costs several times as much.
  const either = result as Either.Either<unknown, unknown>
  if (either._tag === "Right") return either.right
  return either._tag === "Left" ? REFUSED : needsEffects()
}

const refinement = (ast: AST.Refinement, options: AST.ParseOptions): Parse => {
  const from = compile(ast.from, options)
  return (input) => {
    const value = from(input)
    return value === REFUSED || ast.filter(value, options, ast)._tag === "Some" ? REFUSED : value
  }
}

const transformation = (ast: AST.Transformation, options: AST.ParseOptions): Parse | undefined => {
  const change = changeOf(ast, options)
  if (change === undefined) return undefined
  const [from, to] = [compile(ast.from, options), compile(ast.to, options)]
  return (input) => {
    const before = from(input)
    const after = before === REFUSED ? REFUSED : change(before, input)
    return after === REFUSED ? REFUSED : to(after)
  }
}

type Change = (value: unknown, input: unknown) => unknown

const changeOf = (ast: AST.Transformation, options: AST.ParseOptions): Change | undefined => {
  const { transformation, to } = ast
  switch (transformation._tag) {
    case "ComposeTransformation":
      return (value) => value
    case "FinalTransformation":
      return (value, input) => valueIn(transformation.decode(value, options, ast, input))
    case "TypeLiteralTransformation": {
      const inner = optionsIn(to, options)
      return to._tag === "TypeLiteral" && isUsual(to, inner) ? fieldChanges(transformation, to, inner) : undefined
    }
  }
}

/** By the options as JSON. Without it, each path through a recursive record would leave a decoder behind. */
const suspended = new WeakMap<AST.Suspend, Map<string, Parse>>()

const suspend = (ast: AST.Suspend, options: AST.ParseOptions): Parse => {
  const known = suspended.get(ast) ?? new Map<string, Parse>()
  const key = JSON.stringify(options)
  let inner: Parse | undefined
  const parse: Parse =
    known.get(key) ??
    ((input) => {
      inner ??= compile(ast.f(), options)
      return inner(input)
    })
  suspended.set(ast, known.set(key, parse))
  return parse
}
