import * as Effect from "effect/Effect"
import type { Shared } from "../handler/handler.ts"
import { retryable } from "../transaction/retryable.ts"
import type { Transaction } from "../transaction/run.ts"
import { explain, type Throwaway } from "./throwaway.ts"

export type Seed = string | Effect.Effect<unknown, unknown, Shared | Transaction>

export const seed = (database: Throwaway, step: Seed | undefined): Effect.Effect<unknown, Error, Shared> =>
  step === undefined
    ? Effect.void
    : Effect.mapError<unknown, unknown, Shared, Error>(
        typeof step === "string" ? database.query(step) : retryable(step),
        explain("`seed` failed")
      )
