import * as Option from "effect/Option"
import * as AST from "effect/SchemaAST"
import { type CompilePart, type Parse, REFUSED } from "./parse.ts"

/**
 * Several members may take a value, so they are tried in the order of Effect's parser: first those that the value's
 * tags point to, key by key, and then those without a tag.
 */
export const union = ({ types }: AST.Union, part: CompilePart): Parse => {
  const { keys, untagged } = sortMembers(types, part)
  if (keys.length === 0) return (input) => firstOf(untagged, input)
  return (input) => {
    const value = typeof input === "object" && input !== null ? firstOf(pointedTo(keys, input), input) : REFUSED
    return value === REFUSED ? firstOf(untagged, input) : value
  }
}

type Members = ReadonlyArray<Parse>

const firstOf = (members: Members, input: unknown): unknown => {
  for (const member of members) {
    const value = member(input)
    if (value !== REFUSED) return value
  }
  return REFUSED
}

/** A key that tells members apart, and the members for each of its values. */
interface TagKey {
  readonly key: PropertyKey
  readonly byText: ReadonlyMap<string, Members>
}

const NONE: Members = []

const pointedTo = (keys: ReadonlyArray<TagKey>, input: object): Members => {
  let members = NONE
  for (const { key, byText } of keys) {
    const more = Object.hasOwn(input, key) ? byText.get(String(Reflect.get(input, key))) : undefined
    if (more !== undefined) members = members === NONE ? more : [...members, ...more]
  }
  return members
}

/** A member goes under the first of its tags that no earlier one is under, or else under its last. */
const sortMembers = (
  types: ReadonlyArray<AST.AST>,
  part: CompilePart
): { readonly keys: ReadonlyArray<TagKey>; readonly untagged: Members } => {
  // An object, for the order of its keys: indexes come first.
  const byKey: Record<PropertyKey, Map<string, Members>> = Object.create(null)
  const untagged: Array<Parse> = []
  for (const type of types) {
    const tags = tagsOf(type)
    const tag = tags.find(({ key, text }) => !byKey[key]?.has(text)) ?? tags.at(-1)
    if (tag === undefined) untagged.push(part(type))
    else {
      const byText = byKey[tag.key] ?? new Map<string, Members>()
      byKey[tag.key] = byText.set(tag.text, [...(byText.get(tag.text) ?? []), part(type)])
    }
  }
  return { keys: Reflect.ownKeys(byKey).map((key) => ({ key, byText: byKey[key] ?? new Map() })), untagged }
}

/** A required field or item that can hold only one value. */
interface Tag {
  readonly key: PropertyKey
  readonly text: string
}

const tagsOf = (ast: AST.AST): ReadonlyArray<Tag> => {
  switch (ast._tag) {
    case "TypeLiteral":
      return ast.propertySignatures.flatMap((field) => asTag(field.name, field))
    case "TupleType":
      return ast.elements.flatMap((item, index) => asTag(index, item))
    case "Refinement":
    case "Transformation":
      return tagsOf(ast.from)
    case "Suspend":
      return tagsOf(ast.f())
    case "Declaration":
      return Option.toArray(AST.getSurrogateAnnotation(ast)).flatMap(tagsOf)
    default:
      return []
  }
}

const asTag = (key: PropertyKey, { type, isOptional }: AST.OptionalType): ReadonlyArray<Tag> => {
  const encoded = AST.encodedAST(type)
  return encoded._tag === "Literal" && !isOptional ? [{ key, text: String(encoded.literal) }] : []
}
