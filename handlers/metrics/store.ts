import * as Effect from "effect/Effect"
import { Tx } from "millrace"
import { eventTables } from "./model.ts"
import type { Routed } from "./route.ts"

export const storeEvent = (
  { table: name, row, warning }: Routed,
  channel_id: number | null
): Effect.Effect<void, never, Tx.Transaction> => {
  const table = eventTables[name]
  if (table === undefined) return Effect.dieMessage(`No model has the table ${name}`)
  // A copy of rows of so many shapes is slow.
  row.channel_id = channel_id
  const add = Tx.add(table, row)
  return warning === undefined ? add : Effect.zipRight(Effect.logWarning(warning), add)
}
