import * as Option from "effect/Option"
import type * as AST from "effect/SchemaAST"
import { type CompilePart, type Parse, REFUSED } from "./parse.ts"

type Fields = Record<PropertyKey, unknown>

const isFields = (input: unknown): input is Fields =>
  typeof input === "object" && input !== null && !Array.isArray(input)

/** A struct, a record, or both in one. Not one with no fields, which takes nearly anything, or with symbols for keys. */
export const struct = (ast: AST.TypeLiteral, part: CompilePart, options: AST.ParseOptions): Parse | undefined => {
  const { propertySignatures, indexSignatures } = ast
  if (propertySignatures.length + indexSignatures.length === 0) return undefined
  if (indexSignatures.some(({ parameter }) => isSymbol(parameter))) return undefined
  const fields = propertySignatures.map(({ name, isOptional, type }) => ({ name, isOptional, parse: part(type) }))
  const rests = indexSignatures.map(({ parameter, type }): Rest => ({ key: part(parameter), value: part(type) }))
  const names = new Set(fields.map(({ name }) => name))
  const isExpected = (key: PropertyKey) => names.has(key) || rests.some((rest) => rest.key(key) !== REFUSED)
  const refusesOthers = options.onExcessProperty === "error"
  return (input) => {
    if (!isFields(input) || (refusesOthers && !Reflect.ownKeys(input).every(isExpected))) return REFUSED
    const output: Fields = {}
    for (const { name, isOptional, parse } of fields) {
      if (isOptional && !Object.hasOwn(input, name)) continue
      const value = parse(input[name])
      if (value === REFUSED) return REFUSED
      output[name] = value
    }
    for (const rest of rests) if (!addRest(output, input, rest, names)) return REFUSED
    return output
  }
}

const isSymbol = (key: AST.Parameter): boolean =>
  key._tag === "Refinement" ? isSymbol(key.from) : key._tag === "SymbolKeyword"

interface Rest {
  readonly key: Parse
  readonly value: Parse
}

/** False if a value is refused. The rest's schema must hold for the named keys too. */
const addRest = (output: Fields, input: Fields, rest: Rest, names: ReadonlySet<PropertyKey>): boolean => {
  for (const key of Object.keys(input)) {
    if (rest.key(key) === REFUSED) continue
    const value = rest.value(input[key])
    if (value === REFUSED) return false
    if (!names.has(key)) setKey(output, key, value)
  }
  return true
}

/** Assigning to `__proto__` would lose the key, and change what the object inherits. */
const setKey = (object: Fields, key: string, value: unknown): void => {
  if (key !== "__proto__") object[key] = value
  else Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true })
}

/** Gives fields their defaults and new names, in place, on their way from one struct to the `next`. */
export const fieldChanges = (
  { propertySignatureTransformations }: AST.TypeLiteralTransformation,
  next: AST.TypeLiteral,
  { onExcessProperty }: AST.ParseOptions
): Parse => {
  const readsAll = next.indexSignatures.length > 0 || onExcessProperty === "error"
  const changes = propertySignatureTransformations.map(({ from, to, decode }) => {
    const isRead = readsAll || next.propertySignatures.some(({ name }) => name === from)
    return { from, to, decode, isRead }
  })
  return (value) => {
    // The struct before has made it.
    const fields = value as Fields
    for (const { from, to, decode, isRead } of changes) {
      const result = decode(Object.hasOwn(fields, from) ? Option.some(fields[from]) : Option.none())
      // V8 turns an object that loses a key into a slow one, so a key stays where that cannot show.
      if (isRead && (from !== to || result._tag === "None")) delete fields[from]
      if (result._tag === "Some") fields[to] = result.value
    }
    return fields
  }
}
