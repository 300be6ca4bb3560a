import type { SQL } from "drizzle-orm"
import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { CurrentVisit } from "../core/request.ts"
import { bindFields } from "./bind.ts"
import type { Addresses } from "./display.ts"
import { type Entry, readEntries } from "./entry.ts"
import type { Field } from "./field.ts"
import { generateFields } from "./fields.ts"
import type { FormOptions } from "./options.ts"
import type { Situation } from "./situation.ts"
import { prepare } from "./statements.ts"
import { readRow, type StoredRow } from "./stored.ts"

/** A form, and the row that it is about. */
export interface Subject {
  readonly table: PgTable
  readonly options: FormOptions<unknown>
  /** Link tables are looked for among these. */
  readonly models: ReadonlyArray<unknown>
  /** Picks the row. There is none for a row to add. */
  readonly where: SQL | undefined
  readonly addresses?: Addresses
}

interface Opened {
  readonly stored: StoredRow | undefined
  readonly situation: Situation
  readonly entries: ReadonlyArray<Entry>
}

/** Reads the row, and works out this user's fields for it. The first thing in a transaction. */
export const openSubject = (
  { table, options, models, where }: Subject,
  purpose: "show" | "fill" | "refill" | "save"
): Effect.Effect<Opened, unknown, unknown> =>
  Effect.gen(function* () {
    const { user, body } = yield* CurrentVisit
    yield* prepare
    const stored = where && (yield* readRow(table, where, purpose === "save"))
    const mode = purpose === "show" ? "show" : where === undefined ? "add" : "edit"
    const situation: Situation = { mode, user, row: stored?.row }
    const generated = generateFields(table, options, models)
    // A field's services are the handler's, so `customize` need not be told of them.
    const chosen = options.customize?.(generated as ReadonlyArray<Field>, situation) ?? generated
    const fields = bindFields(table, chosen)
    const posted = purpose === "refill" || purpose === "save" ? body : undefined
    // With its row gone, all that was posted counts as input.
    const entryMode = stored === undefined && posted ? "add" : mode
    return { stored, situation, entries: yield* readEntries(fields, entryMode, stored, posted) }
  })
