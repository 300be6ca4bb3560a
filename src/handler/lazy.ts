import * as Effect from "effect/Effect"
import { CurrentRun, type Transaction } from "../transaction/run.ts"
import { remember } from "./remember.ts"

/**
 * A value that is computed on first use, and remembered for the rest of this attempt at this record. A failure is
 * remembered too. Make it once, outside `process`, and `yield*` it wherever it is needed.
 */
export const make = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R | Transaction> =>
  remember(
    effect,
    Effect.map(CurrentRun, ({ lazies }) => lazies)
  )
