import { is, sql } from "drizzle-orm"
import { PgTable, PgView } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { keyOf } from "../console/core/relation.ts"
import type { Models } from "../handler/handler.ts"
import { drizzleOver } from "../transaction/clients/drizzle.ts"
import { Database } from "../transaction/database.ts"
import { explain } from "./throwaway.ts"

/** The rows of each table and view, under its name in `models`. */
export type Rows<M extends Models> = {
  readonly [Name in keyof M as M[Name] extends PgTable | PgView ? Name : never]: M[Name] extends {
    readonly $inferSelect: infer Row
  }
    ? Array<Row>
    : never
}

export const readRows = <M extends Models>(models: M | undefined): Effect.Effect<Rows<M>, Error, Database> =>
  Effect.gen(function* () {
    const { pool } = (yield* Database).server
    const db = drizzleOver((query) => pool.query(query))
    const rows: Record<string, unknown> = {}
    for (const [name, model] of Object.entries(models ?? {})) {
      if (!is(model, PgTable) && !is(model, PgView)) continue
      const all = db.select().from(model)
      rows[name] = yield* Effect.tryPromise({
        try: async () => (is(model, PgTable) ? all.orderBy(...orderOf(model)) : all),
        catch: (error) => explain(`Cannot read the model "${name}"`)((error instanceof Error && error.cause) || error)
      })
    }
    // Drizzle selected each from the model of that name.
    return rows as Rows<M>
  })

/** By primary key, or else as stored. */
const orderOf = (table: PgTable) => {
  const key = keyOf(table)
  return key.length > 0 ? key.map(({ name }) => sql`${sql.identifier(name)}`) : [sql`ctid`]
}
