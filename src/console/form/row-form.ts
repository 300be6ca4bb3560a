import type { SQL } from "drizzle-orm"
import type { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { PageError } from "../core/reply.ts"
import { CurrentUser } from "../core/request.ts"
import type { Addresses } from "./display.ts"
import { bindFields, generateFields, toLabel } from "./fields.ts"
import type { Field, FormOptions } from "./options.ts"
import { isAsSeen, readSeen } from "./seen.ts"
import type { Situation } from "./situation.ts"
import { type FieldState, stateOf, withPosted } from "./state.ts"
import { prepare } from "./statements.ts"
import { readRow, readValue, type StoredRow } from "./stored.ts"

/** A form, and the row that it is about. */
export interface RowForm {
  readonly table: PgTable
  readonly options: FormOptions<unknown>
  /** Link tables are looked for among these. */
  readonly models: ReadonlyArray<unknown>
  /** Picks the row. There is none for a row to add. */
  readonly where: SQL | undefined
  readonly addresses?: Addresses
}

/** A form as it stands for this user, now. */
export interface OpenForm {
  readonly row: StoredRow | undefined
  readonly situation: Situation
  readonly states: ReadonlyArray<FieldState>
  /** What the user typed into fields that have since been taken away, or been closed to them. */
  readonly closed: ReadonlyArray<{ readonly label: string; readonly typed: ReadonlyArray<string> }>
}

export const noSuchRow = (): PageError =>
  new PageError({ status: 404, message: "There is no such row. It may have been deleted." })

/** Reads the row, and works out this user's fields for it. The first thing in a transaction. */
export const openForm = (
  { table, options, models, where }: RowForm,
  purpose: "show" | "change",
  { posted, lock }: { readonly posted?: URLSearchParams | undefined; readonly lock?: "update" | "no key update" } = {}
): Effect.Effect<OpenForm, unknown, unknown> =>
  Effect.gen(function* () {
    yield* prepare
    const row = where && (yield* readRow(table, where, lock))
    const mode = purpose === "show" ? "show" : where === undefined ? "add" : "edit"
    const situation: Situation = { mode, user: yield* CurrentUser, row: row?.row }
    const generated = generateFields(table, options, models)
    // A field's services are the handler's, so `customize` need not be told of them.
    const fields = bindFields(table, options.customize?.(generated as ReadonlyArray<Field>, situation) ?? generated)

    const body = posted ?? new URLSearchParams()
    const seen = readSeen(body)
    // With its row gone, all that was posted counts as typed.
    const fieldMode = posted && row === undefined ? "add" : mode
    const all = yield* Effect.forEach(fields, (field) =>
      Effect.map(readValue(field, row), (stored) =>
        withPosted(stateOf(field, fieldMode, stored), fieldMode, body.getAll(field.name), seen.get(field.name))
      )
    )
    const states = all.filter(({ field, editable }) => editable || (fieldMode !== "add" && !field.extra))
    const closed = [...seen].flatMap(([name, before]) => {
      const state = states.find(({ field }) => field.name === name)
      const typed = body.getAll(name)
      return state?.editable || isAsSeen(before, typed) ? [] : { label: state?.field.label ?? toLabel(name), typed }
    })
    return { row, situation, states, closed }
  })
