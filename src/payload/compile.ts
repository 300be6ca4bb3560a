import * as AST from "effect/SchemaAST"

/** What a compiled schema gives for a value that it does not accept. The real parser then has the last word. */
export const MISMATCH: unique symbol = Symbol("mismatch")

type Parse = (input: unknown) => unknown

/**
 * A quick decoder for the usual shapes of a record: structs and arrays of primitives, literals, filters and
 * declarations. It gives what Effect's parser gives, without an `Either` and several closures for each field.
 * A schema with anything else in it, such as a transformation, is not compiled.
 */
export const compile = (ast: AST.AST): Parse | undefined => {
  if (AST.ParseOptionsAnnotationId in ast.annotations || AST.DecodingFallbackAnnotationId in ast.annotations)
    return undefined
  switch (ast._tag) {
    case "UnknownKeyword":
    case "AnyKeyword":
      return (input) => input
    case "StringKeyword":
      return (input) => (typeof input === "string" ? input : MISMATCH)
    case "NumberKeyword":
      return (input) => (typeof input === "number" ? input : MISMATCH)
    case "BooleanKeyword":
      return (input) => (typeof input === "boolean" ? input : MISMATCH)
    case "UndefinedKeyword":
      return (input) => (input === undefined ? input : MISMATCH)
    case "Literal":
      return (input) => (input === ast.literal ? input : MISMATCH)
    case "Refinement":
      return refinement(ast)
    case "Declaration":
      return ast.typeParameters.length === 0 ? declaration(ast) : undefined
    case "Union":
      return union(ast)
    case "TupleType":
      return array(ast)
    case "TypeLiteral":
      return struct(ast)
    default:
      return undefined
  }
}

const refinement = (ast: AST.Refinement): Parse | undefined => {
  const from = compile(ast.from)
  return (
    from &&
    ((input) => {
      const value = from(input)
      return value === MISMATCH || ast.filter(value, OPTIONS, ast)._tag === "Some" ? MISMATCH : value
    })
  )
}

const OPTIONS: AST.ParseOptions = {}

const declaration = (ast: AST.Declaration): Parse => {
  const parse = ast.decodeUnknown()
  return (input) => {
    const result = parse(input, OPTIONS, ast)
    return "right" in result ? result.right : MISMATCH
  }
}

/** Only where the order of the members cannot matter: at most one is more than a plain value, as in `NullOr`. */
const union = (ast: AST.Union): Parse | undefined => {
  const isPlain = (member: AST.AST) => member._tag === "Literal" || member._tag.endsWith("Keyword")
  const others = ast.types.filter((member) => !isPlain(member))
  const isNullish = (member: AST.AST) =>
    member._tag === "UndefinedKeyword" || (member._tag === "Literal" && member.literal === null)
  if (others.length > 1 || (others.length === 1 && !ast.types.filter(isPlain).every(isNullish))) return undefined
  const members = ast.types.map(compile)
  if (!members.every((member) => member !== undefined)) return undefined
  return (input) => {
    for (const member of members) {
      const value = member(input)
      if (value !== MISMATCH) return value
    }
    return MISMATCH
  }
}

const array = ({ elements, rest }: AST.TupleType): Parse | undefined => {
  const element = elements.length === 0 && rest.length === 1 && rest[0] ? compile(rest[0].type) : undefined
  return (
    element &&
    ((input) => {
      const values = Array.isArray(input) ? input.map((item) => element(item)) : [MISMATCH]
      return values.includes(MISMATCH) ? MISMATCH : values
    })
  )
}

const struct = ({ propertySignatures, indexSignatures }: AST.TypeLiteral): Parse | undefined => {
  const fields: Array<{ readonly name: string; readonly isOptional: boolean; readonly parse: Parse }> = []
  for (const { name, isOptional, type } of propertySignatures) {
    const parse = compile(type)
    // JSON holds no undefined, so a key that objects do not inherit is present exactly when it has a value.
    if (parse === undefined || typeof name !== "string" || name in Object.prototype) return undefined
    fields.push({ name, isOptional, parse })
  }
  if (fields.length === 0 || indexSignatures.length > 0) return undefined
  return (input) => {
    if (typeof input !== "object" || input === null || Array.isArray(input)) return MISMATCH
    const output: Record<string, unknown> = {}
    for (const { name, isOptional, parse } of fields) {
      // Any object can be read by a string key.
      const given = (input as Record<string, unknown>)[name]
      if (given === undefined && isOptional) continue
      const value = parse(given)
      if (value === MISMATCH) return MISMATCH
      output[name] = value
    }
    return output
  }
}
