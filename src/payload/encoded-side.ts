import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import { nameOfType, refuse } from "./explain.ts"
import { compile, optionsIn } from "./quick/compile.ts"
import { compiledBy, REFUSED } from "./quick/parse.ts"
import { bySpelling, convertNumbers, toDouble, toPlain } from "./spelled.ts"

const DigitsId = Symbol("digits")

/** What a schema reads the digits of: one number, all in a JSON value, or only those beyond 2^53. */
type DigitsOf = "number" | "json" | "large"

/** The encoded side of a schema that converts spelled numbers itself. It leaves all checks to that schema. */
export const digitsOf = <I>(what: DigitsOf, annotations: Schema.Annotations.Schema<I>): Schema.Schema<I> =>
  Schema.declare((_input): _input is I => true, { ...annotations, [DigitsId]: what })

/** The JSON Schema of any value. Effect takes an empty one for none. */
export const ANY_JSON: object = { anyOf: [{}] }

export const readsDigitsOf = (ast: AST.AST): unknown => ast.annotations[DigitsId]

/** The schemas next in line that meet the JSON itself, and not what a transformation has made of it. */
const partsOf = (ast: AST.AST): ReadonlyArray<AST.AST> => {
  switch (ast._tag) {
    case "Refinement":
    case "Transformation":
      return [ast.from]
    case "Suspend":
      return [ast.f()]
    case "Union":
      return ast.types
    case "Declaration":
      return ast.typeParameters
    case "TupleType":
      return [...ast.elements, ...ast.rest].map(({ type }) => type)
    case "TypeLiteral":
      return [...ast.propertySignatures, ...ast.indexSignatures].map(({ type }) => type)
    default:
      return []
  }
}

/** A recursive schema that a function makes anew at each level has no end. */
const MAX_NODES = 20_000

const reach = (ast: AST.AST, next: (ast: AST.AST) => ReadonlyArray<AST.AST>): ReadonlyArray<AST.AST> => {
  const found = new Set([ast])
  for (const node of found) if (found.size < MAX_NODES) for (const part of next(node)) found.add(part)
  return [...found]
}

/** Whether some part of a schema needs the digits of numbers that a double could hold, too. */
export const needsAllDigits = (ast: AST.AST): boolean => {
  const nodes = reach(ast, partsOf)
  return nodes.length >= MAX_NODES || nodes.map(readsDigitsOf).some((what) => what === "number" || what === "json")
}

const isAround = (ast: AST.AST): boolean => /^(Refinement|Transformation|Suspend|Union)$/.test(ast._tag)

/** The alternatives that a value meets first. */
export const leavesOf = (ast: AST.AST): ReadonlyArray<AST.AST> =>
  reach(ast, (node) => (isAround(node) ? partsOf(node) : [])).filter((node) => !isAround(node))

const isContainer = (ast: AST.AST): boolean =>
  ast._tag === "Declaration" ? needsAllDigits(ast) : ast._tag === "TupleType" || partsOf(ast).length > 0

const refusesNumbers = (ast: AST.AST): boolean =>
  ast._tag === "Literal"
    ? typeof ast.literal !== "number" && typeof ast.literal !== "bigint"
    : /^(String|Boolean|Undefined)Keyword$/.test(ast._tag)

/** What a spelled number becomes, by the alternatives that it meets. */
const conversionFor = (ast: AST.AST): ((text: string) => unknown) => {
  const leaves = leavesOf(ast)
  const has = (tags: RegExp): boolean => leaves.some((leaf) => tags.test(leaf._tag))
  if (has(/^(BigInt|Unknown|Any)Keyword$/)) return toPlain
  if (has(/^NumberKeyword$/)) return toDouble
  return has(/^(Literal|Enums|Declaration)$/) ? bySpelling : toPlain
}

const adapted = { preserving: new WeakMap<AST.AST, AST.AST>(), other: new WeakMap<AST.AST, AST.AST>() }

/**
 * The schema, for decoding the value of a `Spelled`. Each part that does not read digits gets its numbers converted just
 * before it, so one number can be a double to one member of a union and exact to the next.
 */
export const forSpelled = (ast: AST.AST, options: AST.ParseOptions = {}): AST.AST => {
  const known = options.onExcessProperty === "preserve" ? adapted.preserving : adapted.other
  const result = known.get(ast) ?? adapt(ast, options, conversionFor(ast))
  known.set(ast, result)
  return result
}

const adapt = (ast: AST.AST, inherited: AST.ParseOptions, convert: (text: string) => unknown): AST.AST => {
  const leaves = leavesOf(ast)
  // Literals stay as they are, since a union finds its member by them.
  if (readsDigitsOf(ast) || refusesNumbers(ast) || leaves.every((it) => it._tag === "Literal" && refusesNumbers(it))) {
    return ast
  }
  if (!leaves.some((leaf) => readsDigitsOf(leaf) || isContainer(leaf))) return converting(ast, convert)
  const options = optionsIn(ast, inherited)
  const typed = <Member extends { readonly type: AST.AST }>(member: Member): Member =>
    changed(member, { type: forSpelled(member.type, options) })
  switch (ast._tag) {
    case "Refinement":
    case "Transformation":
      return changed(ast, { from: adapt(ast.from, options, convert) })
    case "Suspend":
      return new AST.Suspend(() => forSpelled(ast.f(), options), ast.annotations)
    case "Union":
      return changed(ast, { types: ast.types.map((member) => adapt(member, options, convert)) })
    case "Declaration":
      return changed(ast, { typeParameters: ast.typeParameters.map((it) => forSpelled(it, options)) })
    case "TupleType":
      return changed(ast, { elements: ast.elements.map(typed), rest: ast.rest.map(typed) })
    case "TypeLiteral": {
      const keepsOthers = options.onExcessProperty === "preserve" && ast.indexSignatures.length === 0
      const others = keepsOthers ? [new AST.IndexSignature(AST.stringKeyword, AST.unknownKeyword, true)] : []
      const indexSignatures = [...ast.indexSignatures, ...others].map(typed)
      return changed(ast, { propertySignatures: ast.propertySignatures.map(typed), indexSignatures })
    }
    default:
      return ast
  }
}

const changed = <Node extends object>(node: Node, changes: object): Node =>
  Object.assign(Object.create(Object.getPrototypeOf(node)), node, changes)

const converting = (inner: AST.AST, convert: (text: string) => unknown): AST.AST => {
  const parse = ParseResult.decodeUnknown(Schema.make(inner))
  const converted = (input: unknown): unknown => {
    try {
      return convertNumbers(input, convert)
    } catch (error) {
      return error
    }
  }
  const decode: AST.Declaration["decodeUnknown"] = () => (input, options, ast) => {
    const value = converted(input)
    return value instanceof Error ? refuse(ast, input, value.message) : parse(value, options)
  }
  return new AST.Declaration([], decode, decode, {
    [AST.IdentifierAnnotationId]: nameOfType(inner),
    ...compiledBy((options) => {
      const quick = compile(inner, options)
      return (input) => {
        const value = converted(input)
        return value instanceof Error ? REFUSED : quick(value)
      }
    })
  })
}
