import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { checkNames } from "../../handler/options.ts"
import { PageError, type Reply } from "./reply.ts"
import { CurrentVisit } from "./request.ts"

/** A route of the console. `R` is the services that it needs. Its fields are Millrace's own, and may change. */
export interface Page<R = never> {
  readonly _tag: "Page"
  readonly method: "GET" | "POST"
  readonly pattern: string
  readonly group: string | undefined
  readonly menu: string | undefined
  readonly run: (params: Readonly<Record<string, string>>, base: string) => Effect.Effect<Reply, unknown, R>
}

type Names<Pattern extends string> = Pattern extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer After}`
    ? Name | Names<`/${After}`>
    : Rest
  : never

// biome-ignore lint/suspicious/noExplicitAny: a schema's type is invariant, so only `any` admits every one.
type Schemas<Pattern extends string> = { readonly [Name in Names<Pattern>]?: Schema.Schema<any, string> }

/** How a page is reached, and by whom. */
export interface Options<Params> {
  /** A schema for each path parameter that is more than text. A value that does not decode gives a 404. */
  readonly params?: Params
  /** Only users in this group may use the page. */
  readonly group?: string
  /** Lists the page in the console's menu, under this label. */
  readonly menu?: string
}

/** What a page is asked. */
export interface Input<Pattern extends string, Params> {
  readonly params: {
    readonly [Name in Names<Pattern>]: Name extends keyof Params ? Schema.Schema.Type<Params[Name]> : string
  }
  readonly query: URLSearchParams
  /** The posted form. Empty for a GET. */
  readonly body: URLSearchParams
  /** The address under which this handler's pages stand. Start links between them with it. */
  readonly base: string
}

type Answer<Pattern extends string, Params, R> = (input: Input<Pattern, Params>) => Effect.Effect<Reply, unknown, R>

interface Make {
  <const Pattern extends `/${string}`, R = never>(
    pattern: Pattern,
    answer: Answer<Pattern, unknown, R>
  ): Page<R | CurrentVisit>
  <const Pattern extends `/${string}`, Params extends Schemas<Pattern>, R = never>(
    pattern: Pattern,
    options: Options<Params & Record<Exclude<keyof Params, Names<Pattern>>, never>>,
    answer: Answer<Pattern, Params, R>
  ): Page<R | CurrentVisit>
}

type Untyped = Readonly<Record<string, Schema.Schema<unknown, string>>>
type UntypedAnswer = Answer<string, unknown, unknown>

const make = (method: Page["method"]): Make => {
  const untyped = (pattern: string, ...rest: [UntypedAnswer] | [Options<Untyped>, UntypedAnswer]): Page<unknown> => {
    const [options, answer] = rest.length === 1 ? [{}, rest[0]] : rest
    check(method, pattern, options, answer)
    const run: Page<unknown>["run"] = (texts, base) =>
      Effect.gen(function* () {
        const params: Record<string, unknown> = { ...texts }
        for (const [name, schema] of Object.entries(options.params ?? {})) {
          params[name] = yield* Effect.mapError(
            Schema.decodeUnknown(schema)(texts[name]),
            () => new PageError({ status: 404, message: `The ${name} in this address is not valid.` })
          )
        }
        const { query, body } = yield* CurrentVisit
        return yield* answer({ params, query, body, base })
      })
    return { _tag: "Page", method, pattern, group: options.group, menu: options.menu, run }
  }
  // The overloads tie the pattern, the schemas and the answer together, which the body has no need to know.
  return untyped as Make
}

const check = (method: string, pattern: string, options: Options<Untyped>, answer: unknown): void => {
  const refuse = (problem: string): never => {
    throw new TypeError(`The page ${method} ${pattern} ${problem}`)
  }
  if (!pattern.startsWith("/")) refuse('must start with "/"')
  if (/[?#]/.test(pattern)) refuse('cannot have "?" or "#" in its path. Its function gets the `query`')
  if (typeof answer !== "function") refuse("needs a function as its last argument, such as () => Effect.succeed(reply)")
  checkNames(`The page ${method} ${pattern}`, options, ["params", "group", "menu"])
  for (const name of Object.keys(options.params ?? {})) {
    if (!pattern.split("/").includes(`:${name}`)) refuse(`has a schema for \`${name}\`, but no :${name} in its path`)
  }
  if (options.menu !== undefined && (method !== "GET" || pattern.includes("/:"))) {
    refuse("cannot be in the menu: that takes a GET page without parameters")
  }
}

/** A page that shows something. It must change nothing, since read-only users and links from elsewhere reach it. */
export const get: Make = make("GET")

/** A page that changes something. It needs the CSRF token, is closed to read-only users, and is logged. */
export const post: Make = make("POST")
