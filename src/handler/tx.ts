import type { PgInsertValue, PgTable } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { type Attempt, CurrentAttempt, type Transaction } from "../database/attempt.ts"
import type { Layout } from "../database/layout.ts"
import { makeWrite } from "../database/write-buffer.ts"

export type { Transaction }

/**
 * Inserts one row or several. They are buffered and sent in bulk, before any query that could see them.
 * A refusal fails the record later and cannot be caught.
 */
export const add = <T extends PgTable>(
  table: T,
  rows: PgInsertValue<T> | ReadonlyArray<PgInsertValue<T>>
): Effect.Effect<void, never, Transaction> =>
  withLayout(table, (attempt, layout) => {
    const encoded = isMany(rows) ? rows.map(layout.encode) : [layout.encode(rows)]
    if (encoded.length > 0) attempt.stage(makeWrite(layout, encoded))
  })

const isMany = <Row>(rows: Row | ReadonlyArray<Row>): rows is ReadonlyArray<Row> => Array.isArray(rows)

const withLayout = (
  table: PgTable,
  stage: (attempt: Attempt, layout: Layout) => void
): Effect.Effect<void, never, Transaction> =>
  Effect.withFiberRuntime((fiber) => {
    const attempt = Context.unsafeGet(fiber.currentContext, CurrentAttempt)
    const run = (layout: Layout) => {
      attempt.uncatchable(() => stage(attempt, layout))
      return Effect.void
    }
    const layout = attempt.transaction.layout(table)
    if (layout !== undefined) return run(layout)
    // After a failed statement the catalog cannot be read, and the rows could only be rolled back anyway.
    if (attempt.aborted !== undefined) return Effect.void
    return Effect.flatMap(
      Effect.promise(() => attempt.inTurn(() => attempt.transaction.readLayout(table))),
      run
    )
  })
