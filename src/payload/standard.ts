import * as Effect from "effect/Effect"
import * as ParseResult from "effect/ParseResult"
import * as Predicate from "effect/Predicate"
import * as Schema from "effect/Schema"
import type * as AST from "effect/SchemaAST"
import { parseJson, parseJsonWith, stringifyRecord } from "../record/json.ts"
import type { Path } from "../record/undecodable.ts"
import { ANY_JSON, digitsOf } from "./encoded-side.ts"
import { messageOf, refuse } from "./explain.ts"
import { neverQuick } from "./quick/parse.ts"
import { convertNumbers, spell, toDouble, toPlain } from "./spelled.ts"

/** A schema of any library that follows https://standardschema.dev, whose output is `A`. */
export interface StandardSchema<A> {
  readonly "~standard": {
    readonly version: 1
    readonly validate: (value: unknown) => unknown
    readonly types?: { readonly output: A } | undefined
  }
}

interface Result {
  readonly value?: unknown
  readonly issues?: ReadonlyArray<Issue> | undefined
}

interface Issue {
  readonly message: string
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined
}

type Parsed<A> = Effect.Effect<A, ParseResult.ParseIssue>

export const isStandard = (schema: unknown): schema is StandardSchema<unknown> =>
  Predicate.hasProperty(schema, "~standard") && Predicate.hasProperty(schema["~standard"], "validate")

const StandardId = Symbol("standard")

/** Whether it is what `fromStandard` made, whose inside cannot be looked into. */
export const isFromStandard = (ast: AST.AST): boolean => StandardId in ast.annotations

export const fromStandard = <A>(schema: StandardSchema<A>): Schema.Schema<A, unknown> => {
  const run = (input: unknown): Parsed<Result> => {
    const result = schema["~standard"].validate(input)
    // The standard gives this shape. `StandardSchema` leaves it out, so that libraries' own spellings of it all fit.
    return Predicate.isPromiseLike(result)
      ? Effect.promise(() => result as PromiseLike<Result>)
      : ParseResult.succeed(result as Result)
  }

  /** Nothing tells where the schema wants a double, so a large number becomes one where it is refused as a `bigint`. */
  const validate = (input: unknown, ast: AST.AST): Parsed<unknown> => {
    const plain = convertNumbers(input, toPlain)
    const results = ParseResult.flatMap(run(plain), (first) => {
      const retried = first.issues === undefined ? input : withDoublesAt(input, first.issues.map(pathOf))
      return retried === input ? ParseResult.succeed(first) : run(convertNumbers(retried, toPlain))
    })
    return ParseResult.flatMap(results, ({ value, issues }) => {
      if (issues === undefined) return ParseResult.succeed(value)
      const [issue = { message: "the schema refuses the value" }] = issues
      return refuse(ast, input, issue.message, pathOf(issue))
    })
  }

  /** The standard has no encoding. So the value itself is written, if the schema would make the same of it again. */
  const encode = (value: unknown, ast: AST.AST): Parsed<unknown> => {
    const toJson = (it: unknown): Parsed<string> =>
      ParseResult.try({
        try: () => stringifyRecord(it),
        catch: (it) => new ParseResult.Type(ast, value, messageOf(it))
      })
    return ParseResult.flatMap(toJson(value), (text) =>
      ParseResult.flatMap(validate(parseJsonWith(text, "large", spell), ast), (readBack) =>
        ParseResult.flatMap(toJson(readBack), (again) => {
          const path = findChange(parseJson(text), parseJson(again))
          return path === undefined ? ParseResult.succeed(readBack) : refuse(ast, value, CHANGES, path)
        })
      )
    )
  }

  return Schema.transformOrFail(
    digitsOf("large", { identifier: "JSON", jsonSchema: ANY_JSON }),
    Schema.make<A>(Schema.Unknown.ast),
    { strict: false, decode: (input, _, ast) => validate(input, ast), encode: (value, _, ast) => encode(value, ast) }
  ).annotations({ [StandardId]: true, ...neverQuick })
}

const CHANGES =
  "the schema would read this back as another value, and a Standard Schema cannot undo its transformations. " +
  "Encode with a schema that has none"

const pathOf = ({ path = [] }: Issue): Path =>
  Array.from(path, (step) => (typeof step === "object" ? step.key : step)).map((key) =>
    typeof key === "number" ? key : String(key)
  )

/** The value itself, if no spelled number is at these paths. A container is copied once, however many lead into it. */
const withDoublesAt = (value: unknown, paths: ReadonlyArray<Path>): unknown => {
  const byKey = new Map<string | number, Array<Path>>()
  for (const [key, ...rest] of paths) {
    if (key === undefined) return convertNumbers(value, toDouble)
    if (!byKey.has(key)) byKey.set(key, [])
    byKey.get(key)?.push(rest)
  }
  let copy: object | undefined
  for (const [key, rests] of byKey) {
    if (!Predicate.hasProperty(value, key)) continue
    const item = withDoublesAt(value[key], rests)
    if (item === value[key]) continue
    copy ??= Array.isArray(value) ? [...value] : { ...value }
    Reflect.set(copy, key, item)
  }
  return copy ?? value
}

/** Where two JSON values differ. A key that the schema drops, or gives a default, is no difference. */
const findChange = (before: unknown, after: unknown): Path | undefined => {
  const isList = Array.isArray(before) && Array.isArray(after) && before.length === after.length
  if (!isList && !(Predicate.isRecord(before) && Predicate.isRecord(after))) return before === after ? undefined : []
  const afterwards = new Map(Object.entries(after))
  for (const [key, item] of Object.entries(before)) {
    const path = afterwards.has(key) ? findChange(item, afterwards.get(key)) : undefined
    if (path !== undefined) return [isList ? Number(key) : key, ...path]
  }
  return undefined
}
