import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { counted } from "../../view/parts.ts"
import { attempt, type Read } from "./list-read.ts"
import type { Storage } from "./list-shape.ts"

export interface Count {
  readonly rows: number
  readonly precision: "exactly" | "about" | "more than"
}

/** The page of models counts them all, so it takes less trouble over each than a list does. */
const GLANCED_BYTES = 1_000_000
const COUNTED_BYTES = 32_000_000

/** How far a larger table's or a view's rows are counted unasked. */
const QUICK_ROWS = 10_000
const QUICK_MS = 100

/** An estimate shows no more digits than it deserves. */
export const describeCount = ({ rows, precision }: Count): string =>
  precision === "exactly"
    ? counted(rows, "row")
    : `${precision} ${counted(precision === "about" ? Number(rows.toPrecision(3)) : rows, "row")}`

const isStored = ({ kind }: Storage): boolean => kind === "table" || kind === "materialized view"

const count = (read: Read, { from }: Storage, condition: string, most?: number): Effect.Effect<Count, unknown> => {
  const limit = most === undefined ? "" : `LIMIT ${most + 1}`
  return Effect.map(read(`SELECT count(*) FROM (SELECT FROM ${from} t WHERE ${condition} ${limit}) found`), ([row]) => {
    const rows = Number(row?.[0])
    return most !== undefined && rows > most ? { rows: most, precision: "more than" } : { rows, precision: "exactly" }
  })
}

/** The planner knows a whole table's size. Its guess at a filter or a view can be wrong many times over. */
const estimate = (read: Read, { from }: Storage): Effect.Effect<Count | undefined, unknown> =>
  Effect.map(read(`EXPLAIN SELECT FROM ${from}`), (plan) => {
    const rows = /\(cost=\S+ rows=(\d+) width=\d+\)$/m.exec(plan.join("\n"))?.[1]
    return rows === undefined ? undefined : { rows: Number(rows), precision: "about" }
  })

/** A model's size, for next to nothing. A view has none. */
export const sizeOf = (read: Read, storage: Storage): Effect.Effect<Count | undefined, unknown> => {
  if (!storage.populated || !isStored(storage)) return Effect.succeed(undefined)
  return storage.bytes < GLANCED_BYTES ? count(read, storage, "true") : estimate(read, storage)
}

/** Counts a list's rows as far as that is cheap, or all of them if `isAsked`. Gives nothing if time runs out. */
export const countRows = (
  read: Read,
  storage: Storage,
  filter: string | undefined,
  isAsked: boolean
): Effect.Effect<Count | undefined, unknown> => {
  const condition = filter ?? "true"
  const hurry = read(`SET LOCAL statement_timeout = ${QUICK_MS}`)
  const counting = (): Effect.Effect<Count | undefined, unknown> => {
    if (isAsked || storage.bytes < COUNTED_BYTES) return count(read, storage, condition)
    if (filter === undefined && isStored(storage)) return estimate(read, storage)
    return Effect.zipRight(hurry, count(read, storage, condition, QUICK_ROWS))
  }
  return Effect.map(attempt(read, counting()), Either.getOrUndefined)
}
