import * as Either from "effect/Either"
import type * as AST from "effect/SchemaAST"
import type { Choice } from "../../form/control.ts"
import { type Input, inputFor, type Written } from "./inputs.ts"
import type { Problem } from "./problem.ts"
import type { Property, Shape } from "./shape.ts"
import type { Typed } from "./sheet.ts"
import { spliceObject } from "./splice.ts"
import { type JsonSource, keyOf, type Member, type Span, typeAt } from "./syntax.ts"

/** One key of the record, or one that the schema has and the record lacks. */
export interface Field {
  readonly path: ReadonlyArray<string>
  readonly property: Property
  readonly current: Written
  readonly body: Input | Group
}

/** The fields of one object. */
export interface Group {
  readonly fields: ReadonlyArray<Field>
  /** Keys unknown to the schema that got no field. */
  readonly unlisted: number
  readonly splice: (changes: ReadonlyMap<string, Written>) => string
}

const MAX_FIELDS = 300
const MAX_NESTING = 8
const MAX_MEMBERS = 5_000
const MAX_UNKNOWN_KEYS = 20
const MAX_UNKNOWN_KEY_CHARS = 200
const UNKNOWN: Shape = { kind: "json", nullable: false, help: "Not named in the schema. Empty it to remove it." }

/** The form of a record, unless it is no object, has too many keys, or the schema is no struct. */
export const groupOf = (source: JsonSource, shape: Shape): Group | undefined => {
  const { text } = source
  let count = 0

  const group = (
    shape: Shape,
    span: Span | undefined,
    path: Field["path"],
    around: ReadonlyArray<AST.AST>
  ): Group | undefined => {
    if (shape.kind !== "struct" || path.length > MAX_NESTING || count > MAX_FIELDS) return undefined
    // A recursive schema is followed only as far as the record goes.
    if (span ? typeAt(text, span.start) !== "object" : around.includes(shape.node)) return undefined
    const members: Array<Member> = []
    for (const member of span ? source.members(span) : []) if (members.push(member) > MAX_MEMBERS) return undefined
    const byKey = new Map(members.map((member) => [keyOf(text, member), member]))
    const known = shape.properties()
    const knownKeys = new Set(known.map(({ key }) => key))
    const others = [...byKey.keys()].filter((key) => !knownKeys.has(key))
    const listed = others.filter((key) => key.length <= MAX_UNKNOWN_KEY_CHARS).slice(0, MAX_UNKNOWN_KEYS)
    const properties = [...known, ...listed.map((key) => ({ key, optional: true, shape: UNKNOWN }))]
    count += properties.length
    const fields = properties.map((property): Field => {
      const member = byKey.get(property.key)
      const current = member && text.slice(member.start, member.end)
      const inner = [...path, property.key]
      const nested = group(property.shape, current === "null" ? undefined : member, inner, [...around, shape.node])
      return { path: inner, property, current, body: nested ?? inputFor(property, current) }
    })
    return {
      fields,
      unlisted: others.length - listed.length,
      splice: (changes) =>
        span ? spliceObject(text, span, members, changes) : spliceObject("{}", { start: 0, end: 2 }, [], changes)
    }
  }

  return group(shape, source.root, [], [])
}

/** Each path has its own name, which no browser changes and none of the console's own fields has. */
export const nameOf = (prefix: "record" | "presence", { path }: Field): string =>
  [prefix, ...path.map((key) => key.replace(/[^\w-]/g, (unit) => `~${unit.charCodeAt(0).toString(16)}~`))].join(".")

/** The choice between a value, null and no key, where the field itself cannot say it. */
export const presenceOf = ({
  property,
  current,
  body
}: Field): { shown: string; choices: ReadonlyArray<Choice> } | undefined => {
  if (!("fields" in body || body.takesEmpty)) return undefined
  const shown = current === undefined ? "absent" : current === "null" ? "null" : "value"
  const choices = [{ value: "value", label: "Has a value" }]
  if (property.shape.nullable || shown === "null") choices.push({ value: "null", label: "Is null" })
  if (property.optional || shown === "absent") choices.push({ value: "absent", label: "Is left out" })
  return choices.length > 1 ? { shown, choices } : undefined
}

/** What each control holds at first, by its name. */
export const shownIn = ({ fields }: Group): ReadonlyArray<readonly [string, string]> =>
  fields.flatMap((field) => {
    const presence = presenceOf(field)
    return [
      ...(presence ? [[nameOf("presence", field), presence.shown] as const] : []),
      ...("fields" in field.body ? shownIn(field.body) : [[nameOf("record", field), field.body.shown] as const])
    ]
  })

const readField = (field: Field, typed: Typed): Either.Either<Written, ReadonlyArray<Problem>> => {
  const { body, current, path } = field
  const presence = presenceOf(field)
  const picked = presence?.choices.find(({ value }) => value === typed.get(nameOf("presence", field)))?.value
  const switched = picked === presence?.shown ? undefined : picked
  if (switched === "absent") return Either.right(undefined)
  if (switched === "null") return Either.right("null")
  if ("fields" in body) {
    return Either.map(readChanges(body, typed), (changes) =>
      changes.size > 0 || switched ? body.splice(changes) : current
    )
  }
  const text = typed.get(nameOf("record", field)) ?? body.shown
  if (text === body.shown && !switched) return Either.right(current)
  return Either.mapLeft(body.write(text), (message) => [{ message, path }])
}

/** The keys of an object that the user changed, or the problems of all its fields. */
export const readChanges = (
  group: Group,
  typed: Typed
): Either.Either<ReadonlyMap<string, Written>, ReadonlyArray<Problem>> => {
  const changes = new Map<string, Written>()
  const problems: Array<Problem> = []
  for (const field of group.fields) {
    const written = readField(field, typed)
    if (Either.isLeft(written)) problems.push(...written.left)
    else if (written.right !== field.current) changes.set(field.property.key, written.right)
  }
  return problems.length > 0 ? Either.left(problems) : Either.right(changes)
}
