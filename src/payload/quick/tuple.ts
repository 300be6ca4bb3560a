import type * as AST from "effect/SchemaAST"
import { type CompilePart, type Parse, REFUSED } from "./parse.ts"

/** An array or a tuple: some first items, then any number of one kind, then some last ones. */
export const tuple = ({ elements, rest }: AST.TupleType, part: CompilePart): Parse => {
  const first = elements.map(({ type }) => part(type))
  const [middle, ...last] = rest.map(({ type }) => part(type))
  const minLength = elements.filter(({ isOptional }) => !isOptional).length + last.length
  const maxLength = middle === undefined ? first.length : Infinity
  return (input) => {
    if (!Array.isArray(input) || input.length < minLength || input.length > maxLength) return REFUSED
    const lastFrom = input.length - last.length
    const output: Array<unknown> = []
    for (let index = 0; index < input.length; index++) {
      const parse = index < first.length ? first[index] : index < lastFrom ? middle : last[index - lastFrom]
      const value = parse?.(input[index])
      if (value === REFUSED) return REFUSED
      output.push(value)
    }
    return output
  }
}
