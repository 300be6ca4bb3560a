import type { PgTable } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import { type Attempt, CurrentAttempt, type Transaction } from "../database/attempt.ts"
import type { Layout } from "../database/layout.ts"
import type { Write } from "../database/write-buffer.ts"

/**
 * The effect of `Tx.add` or `Tx.upsert`. It only fills a buffer, so when a handler returns one as it is, the batch can
 * stage it in a plain loop, with no fiber and no context.
 */
export class BufferedWrite extends Effectable.Class<void, never, Transaction> {
  constructor(
    readonly table: PgTable,
    private readonly encode: (layout: Layout) => Write
  ) {
    super()
  }

  stage(attempt: Attempt, layout: Layout): void {
    attempt.uncatchable(() => attempt.stage(this.encode(layout)))
  }

  commit(): Effect.Effect<void, never, Transaction> {
    return withLayout(this.table, (attempt, layout) => {
      this.stage(attempt, layout)
      return Effect.void
    })
  }
}

/** Goes on with the running attempt and the table's layout, which is read from the server if it is not at hand. */
export const withLayout = <A, E>(
  table: PgTable,
  use: (attempt: Attempt, layout: Layout) => Effect.Effect<A, E>
): Effect.Effect<A, E, Transaction> =>
  Effect.withFiberRuntime((fiber) => {
    const attempt = Context.unsafeGet(fiber.currentContext, CurrentAttempt)
    const layout = attempt.transaction.layout(table)
    if (layout !== undefined) return use(attempt, layout)
    // After a failed statement the server reads no catalog, and would take no row either.
    if (attempt.aborted !== undefined) return Effect.die(attempt.aborted.error)
    return Effect.flatMap(
      Effect.promise(() => attempt.inTurn(() => attempt.transaction.readLayout(table))),
      (layout) => use(attempt, layout)
    )
  })
