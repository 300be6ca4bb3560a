import type { PgTable } from "drizzle-orm/pg-core"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Effectable from "effect/Effectable"
import type { Table } from "../table/table.ts"
import type { Write } from "../table/write.ts"
import { stage } from "../transaction/rows.ts"
import { CurrentRun, type Run, type Transaction } from "../transaction/run.ts"

/**
 * The effect of `Tx.add`, `Tx.upsert`, `Tx.update` or `Tx.delete`. It only fills a buffer, so when a handler returns one
 * as it is, the batch can stage it in a plain loop, with no fiber and no context.
 */
export class BufferedWrite extends Effectable.Class<void, never, Transaction> {
  constructor(
    readonly model: PgTable,
    private readonly encode: (table: Table) => Write | Array<Write> | undefined
  ) {
    super()
  }

  stage(run: Run, table: Table): void {
    try {
      run.checkRunning()
      const encoded = this.encode(table)
      if (Array.isArray(encoded)) for (const write of encoded) stage(run, write)
      else if (encoded !== undefined && encoded.rows.length > 0) stage(run, encoded)
    } catch (error) {
      run.failWith(error)
    }
  }

  commit(): Effect.Effect<void, never, Transaction> {
    return withTable(this.model, (run, table) => {
      this.stage(run, table)
      return Effect.void
    })
  }
}

/** Goes on with the current run and the model's table, which is read from the catalog if it is not at hand. */
export const withTable = <A, E>(
  model: PgTable,
  use: (run: Run, table: Table) => Effect.Effect<A, E>
): Effect.Effect<A, E, Transaction> =>
  Effect.withFiberRuntime((fiber) => {
    const run = Context.unsafeGet(fiber.currentContext, CurrentRun)
    const { transaction } = run
    const table = transaction.table(model)
    if (table !== undefined) return use(run, table)
    // After a failed statement the server reads no catalog, and would take no row either.
    if (run.ending.aborted !== undefined) return Effect.die(run.ending.aborted.error)
    const read = async () => transaction.table(model) ?? run.enqueue(() => transaction.readTable(model))
    return Effect.flatMap(run.awaitOrFault(read), (table) => use(run, table))
  })
