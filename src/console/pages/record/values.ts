import type { Path } from "../../../record/undecodable.ts"
import type { Shape } from "./shape.ts"
import { type JsonSource, type JsonType, keyOf, type Span, typeAt } from "./syntax.ts"

/** One value of a record. A key that the schema has and the record lacks counts as null. */
export interface Value {
  readonly path: Path
  /** The keys on the way to it, without indexes: as the record spells them, and as the handler gets them. */
  readonly keys: ReadonlyArray<string>
  readonly decodedKeys: ReadonlyArray<string>
  readonly type: JsonType
  /** A string's own text, or else the JSON. */
  readonly text: string
}

type Place = Pick<Value, "path" | "keys" | "decodedKeys">

const MAX_VALUES = 5_000
const MAX_NESTING = 16

/** The values that reach the handler, at any depth. None if there are too many to look through. */
export const valuesOf = (source: JsonSource, rootShape: Shape | undefined): ReadonlyArray<Value> => {
  const values: Array<Value> = []

  const add = (place: Place, span: Span | undefined, shape: Shape | undefined): void => {
    const json = span ? source.text.slice(span.start, span.end) : "null"
    const type = typeAt(json, 0)
    values.push({ ...place, type, text: type === "string" ? JSON.parse(json) : json })
    if (span && place.path.length < MAX_NESTING) addMembers(place, span, shape)
  }

  const addMembers = (place: Place, span: Span, shape: Shape | undefined): void => {
    const { path, keys, decodedKeys } = place
    const type = typeAt(source.text, span.start)
    if (type !== "array" && type !== "object") return
    const members = new Map<string | number, Span>()
    for (const member of source.members(span)) {
      members.set(type === "array" ? members.size : keyOf(source.text, member), member)
      if (members.size > MAX_VALUES) break
    }
    const below = (step: string | number, decodedKey = String(step)): Place =>
      typeof step === "number"
        ? { ...place, path: [...path, step] }
        : { path: [...path, step], keys: [...keys, step], decodedKeys: [...decodedKeys, decodedKey] }
    if (type === "object" && shape?.kind === "struct") {
      for (const it of shape.properties()) add(below(it.key, it.decodedKey), members.get(it.key), it.shape)
    } else for (const [step, member] of members) if (values.length <= MAX_VALUES) add(below(step), member, undefined)
  }

  addMembers({ path: [], keys: [], decodedKeys: [] }, source.root, rootShape)
  return values.length > MAX_VALUES ? [] : values
}
