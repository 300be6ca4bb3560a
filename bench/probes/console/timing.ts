import * as Effect from "effect/Effect"
import { Stopped } from "../../../harness/exit.ts"
import { printable } from "../../../harness/text.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import type { Fields, Session } from "./session.ts"

/** A request, and how to know that the answer is the right page. */
export interface Visit {
  readonly name: string
  readonly address: string
  readonly fields?: Fields
  /** Default: 200. */
  readonly status?: number
  /** Each must be in the page's HTML. */
  readonly shows?: ReadonlyArray<string>
  /** The first group of each match must give exactly these, in this order. */
  readonly lists?: { readonly pattern: RegExp; readonly items: ReadonlyArray<string> }
}

export interface Timing {
  readonly name: string
  /** In the order of the requests. */
  readonly ms: ReadonlyArray<number>
}

/** Times a page, notes the times, and gives its HTML. A wrong page stops the benchmark. */
export type Time = (visit: Visit) => Effect.Effect<string, Failure>

const faultOf = (
  { status: expected = 200, shows = [], lists }: Visit,
  status: number,
  body: string
): string | undefined => {
  if (status !== expected) return `has status ${status}`
  const missing = shows.find((text) => !body.includes(text))
  if (missing !== undefined) return `lacks ${JSON.stringify(missing)}`
  if (lists === undefined) return undefined
  const listed = [...body.matchAll(lists.pattern)].map(([, item]) => item)
  return listed.join() === lists.items.join() ? undefined : `lists [${listed}] instead of [${lists.items}]`
}

export const stopwatch = ({ ask }: Session, requests: number, timings: Array<Timing>): Time =>
  Effect.fnUntraced(function* (visit) {
    const answers = yield* Effect.replicateEffect(ask(visit.address, visit.fields), requests)
    for (const { status, body } of answers) {
      const fault = faultOf(visit, status, body)
      if (fault === undefined) continue
      const text = printable(body.replace(/^.*<main/s, "<").replace(/(<[^>]*>|\s)+/g, " "), 600)
      return yield* new Stopped({ message: `"${visit.name}" at ${visit.address} ${fault}. It reads:${text}` })
    }
    timings.push({ name: visit.name, ms: answers.map(({ ms }) => ms) })
    return answers.at(-1)?.body ?? ""
  })

/** The address of the first link that `pattern` finds, as its first group. */
export const linkIn = (body: string, pattern: RegExp): Effect.Effect<string, Stopped> =>
  Effect.mapError(
    Effect.fromNullable(pattern.exec(body)?.[1]?.replaceAll("&#38;", "&")),
    () => new Stopped({ message: `The page has no link like ${pattern}` })
  )
