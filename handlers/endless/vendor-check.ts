import { getTableName } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { CommandConfig, type Database, retryable, Tx } from "millrace"
import { normalizeVendor, vendors } from "./vendors.ts"

export type TableOfVendors = PgTable & { readonly id: PgColumn; readonly vendor: PgColumn }

export const withVendors = (tables: ReadonlyArray<PgTable>): ReadonlyArray<TableOfVendors> =>
  tables.filter((table): table is TableOfVendors => "vendor" in table)

/** Names the stored vendors that new rows would spell otherwise, and the fix. */
export const warnOfVendors = (tables: ReadonlyArray<PgTable>): Effect.Effect<void, unknown, Database | CommandConfig> =>
  Effect.forEach(withVendors(tables), warnOfTable, { discard: true })

const warnOfTable = Effect.fnUntraced(function* (table: TableOfVendors) {
  const rows = yield* retryable(
    Tx.query((db) => db.selectDistinct({ vendor: table.vendor }).from(table).orderBy(table.vendor)),
    { isolation: "read committed" }
  )
  const changes = rows
    .map(({ vendor }) => String(vendor))
    .filter((vendor) => normalizeVendor(vendor) !== vendor)
    .map((vendor) => `${JSON.stringify(vendor)} as ${JSON.stringify(normalizeVendor(vendor))}`)
  if (changes.length === 0) return
  const { queue } = yield* CommandConfig
  const keep =
    vendors.azafeaFile === undefined
      ? "To keep Azafea's spellings, these and others, set MILLRACE_VENDORS_FILE to its azafea/vendors.py before you run Millrace"
      : `To keep the stored spellings, check that ${vendors.azafeaFile} (MILLRACE_VENDORS_FILE) is the file that Azafea ran with`
  yield* Effect.logWarning(
    `${getTableName(table)} holds vendors that new rows would spell otherwise: ${changes.join(", ")}. ` +
      `${keep}. Or, to change the stored rows, run: millrace ${queue.name} normalize-vendors`
  )
})
