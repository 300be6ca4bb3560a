import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Row } from "../model/encoder.ts"
import { toParameters } from "../model/value.ts"
import type { QueryNeed } from "./needs.ts"
import type { Run } from "./run.ts"

/**
 * A handler's own SELECT, sent in one round trip with those of the other runs where that cannot show: it is known to
 * be quick and only to read, and the transaction has not written to its tables. Else, or if it fails, it goes `alone`.
 */
export const shareQuery = (
  run: Run,
  text: string,
  values: ReadonlyArray<unknown>,
  alone: () => Effect.Effect<ReadonlyArray<Row>, SqlError>
): Effect.Effect<ReadonlyArray<Row>, SqlError> =>
  Effect.suspend(() => {
    const { memory, server } = run.transaction
    const tables = run.driver?.sharesQueries && !run.careful ? server.catalog.footprints.ofQuick(text) : undefined
    const parameters = tables && asTexts(values)
    if (tables === undefined || parameters === undefined) return alone()
    const need: QueryNeed = { text, parameters, sent: false, rows: undefined }
    const holds = () => run.isClear && !run.inSavepoint && !memory.changedSince(tables, 0)
    return run.ask({
      answer: () => {
        if (holds() && need.rows !== undefined) {
          run.note({ kind: "query", text, tables, at: memory.time })
          return Effect.succeed(need.rows)
        }
        return run.hasTurn && (need.sent || !holds()) ? alone() : undefined
      },
      need: () => (!need.sent && holds() ? need : undefined)
    })
  })

/** Nothing for bytes, or for a value that is to fail its record. */
const asTexts = (values: ReadonlyArray<unknown>): ReadonlyArray<string | null> | undefined => {
  try {
    const parameters = toParameters(values)
    return parameters.every((value) => typeof value === "string" || value === null) ? parameters : undefined
  } catch {
    return undefined
  }
}
