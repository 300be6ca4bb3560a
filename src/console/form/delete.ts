import { sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import { quoteTable } from "../../model/value.ts"
import { retryable } from "../../transaction/retryable.ts"
import { type Content, html } from "../core/html.ts"
import { CurrentVisit } from "../core/request.ts"
import { card, csrfInput, hiddenInput, notice } from "../view/parts.ts"
import { breaksForeignKey, explainViolation, orRefusal, Refusal } from "./refusal.ts"
import { type Rendered, renderValues } from "./render.ts"
import { noSuchRow, openForm, type RowForm } from "./row-form.ts"
import { isAsSeen, readSeen, seenInput, seenOf } from "./seen.ts"
import type { FieldState } from "./state.ts"
import { execute, restoreZone, type Statement } from "./statements.ts"
import type { StoredRow } from "./stored.ts"

/** The row's version when the user was asked. */
const VERSION = "_version"

/** Ticked for a row that a handler changes faster than anyone can confirm. */
const REGARDLESS = "_regardless"

/**
 * The transaction that wrote the row last. It tells of a change to a column that is not shown, and unlike a digest it
 * tells nothing of the value. A view has none, and a role may lack the right to read it.
 */
const readVersion = ({ table, where }: RowForm): Statement<string> =>
  Effect.gen(function* () {
    const readable = yield* execute(sql`
      SELECT FROM pg_attribute WHERE attrelid = ${quoteTable(table)}::regclass AND attname = 'xmin'
        AND has_column_privilege(attrelid, attnum, 'SELECT')`)
    if (readable.length === 0) return ""
    const [row] = yield* execute<{ version: string }>(sql`SELECT xmin::text AS version FROM ${table} WHERE ${where}`)
    return row?.version ?? ""
  })

const shownIn = ({ stored }: FieldState): ReadonlyArray<string> => [stored ?? []].flat()

/** Tells whether a field differs from what the posted confirmation showed. */
const changedSince = (body: URLSearchParams): ((state: FieldState) => boolean) => {
  const seen = readSeen(body)
  return (state) => {
    const before = seen.get(state.field.name)
    return before !== undefined && !isAsSeen(before, shownIn(state))
  }
}

const CHANGED = new Refusal({
  status: 409,
  message: "Someone else has changed this row since you were asked. It now stands as below."
})

/** Deletes the row, unless it has changed since its confirmation was shown. A script need not have fetched one. */
export const deleteRow = (form: RowForm): Effect.Effect<Either.Either<StoredRow, Refusal>, unknown, unknown> =>
  Effect.gen(function* () {
    const { body } = yield* CurrentVisit
    const { row, states } = yield* openForm(form, "show", { lock: "update" })
    if (row === undefined) return yield* noSuchRow()
    if (body.has(VERSION) && !body.has(REGARDLESS)) {
      const hasChanged = states.some(changedSince(body)) || body.get(VERSION) !== (yield* readVersion(form))
      if (hasChanged) return yield* Effect.fail(CHANGED)
    }
    yield* restoreZone
    const { rowCount } = yield* query((db) => db.delete(form.table).where(form.where ?? sql`false`))
    if (rowCount !== 0) return row
    return yield* Effect.fail(new Refusal({ status: 409, message: "A trigger or a row policy kept the row." }))
  }).pipe(retryable, orRefusal)

const explain = (form: RowForm, states: ReadonlyArray<FieldState>, { message, violation }: Refusal) => {
  if (violation === undefined) return Effect.succeed(message)
  if (breaksForeignKey(violation))
    return Effect.succeed(
      `Rows of "${violation.table}" still refer to it. Their foreign key is "${violation.constraint}".`
    )
  return Effect.map(explainViolation(form.table, states, violation), (it) => it.message)
}

/** Asks whether to delete the row, and shows it. `buttons` stand beside Delete. */
export const renderConfirmation = (
  form: RowForm,
  refusal: Refusal | undefined,
  buttons: Content
): Effect.Effect<Rendered, unknown, unknown> =>
  Effect.gen(function* () {
    const visit = yield* CurrentVisit
    const open = yield* openForm(form, "show")
    const { row, states } = open
    if (row === undefined) return yield* noSuchRow()
    const hasChanged = changedSince(visit.body)
    const values = yield* renderValues(form, open, (state) => (hasChanged(state) ? "This has changed." : undefined))
    const problem = refusal && notice("bad", `Nothing was deleted. ${yield* explain(form, states, refusal)}`)
    const regardless =
      refusal === CHANGED &&
      html`<p><label><input type="checkbox" name=${REGARDLESS} value="true"> Even if it changes again</label></p>`
    const question = html`<form method="post" class="pad" autocomplete="off">${csrfInput(visit)}
      ${hiddenInput(VERSION, yield* readVersion(form))}
      ${states.map((state) => seenInput(state.field.name, seenOf(shownIn(state))))}
      <p>Delete this row? Rows that refer to it are deleted or changed too, where their foreign key says so.</p>
      ${regardless}<div class="buttons"><button class="danger">Delete</button>${buttons}</div></form>`
    return { row, html: html`${problem}${card("", question)}${card("", values)}` }
    // The version must be that of the values.
  }).pipe((effect) => retryable(effect, { isolation: "repeatable read" }))
