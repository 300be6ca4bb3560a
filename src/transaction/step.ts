import type * as Effect from "effect/Effect"
import type { Due } from "../record/due.ts"
import type { Defaults } from "../table/defaults.ts"
import type { Tables } from "../table/footprint.ts"
import type { Lookup } from "../table/key.ts"
import type { StoredRow } from "../table/table.ts"
import type { Write } from "../table/write.ts"

/**
 * One thing that a run did or learned. As long as what it learned still holds, its steps can stand in for the run:
 * when its turn comes after it ran ahead, and again after a rewind.
 */
export type Step =
  | Write
  | { readonly kind: "read"; readonly lookup: Lookup; readonly row: StoredRow | null }
  /** It took a value of a column's default. */
  | { readonly kind: "draw"; readonly defaults: Defaults; readonly place: number }
  /** Its own SQL read these tables, at this time of the transaction's memory. */
  | { readonly kind: "query"; readonly text: string; readonly tables: Tables; readonly at: number }
  /** It did something on the server that only running it again can repeat. `why` is for the user. */
  | { readonly kind: "direct"; readonly why?: string }
  /** It was given a row that is only buffered, and so cannot catch that row's refusal. */
  | { readonly kind: "guess" }
  /** It waited for something else than the database. */
  | { readonly kind: "outside" }

export const isWrite = (step: Step): step is Write => "rows" in step

export interface Emit {
  readonly _tag: "Emit"
  readonly queue: string
  readonly bytes: Buffer
  readonly due: Due | undefined
}

/** Something that is to happen only if the run commits. */
export type FollowUp = Emit | { readonly _tag: "AfterCommit"; readonly effect: Effect.Effect<unknown, unknown> }

/** The tables from which these steps read by key. */
export const tablesLookedUp = (steps: ReadonlyArray<Step>): ReadonlyArray<number> => {
  const oids: Array<number> = []
  for (const step of steps) {
    if (step.kind === "read" && !oids.includes(step.lookup.key.table.oid)) oids.push(step.lookup.key.table.oid)
  }
  return oids
}
