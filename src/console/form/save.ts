import { and, inArray, type SQL, sql } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../handler/tx.ts"
import { retryable } from "../../transaction/retryable.ts"
import { PageError } from "../core/reply.ts"
import { CurrentVisit } from "../core/request.ts"
import { type Change, changeOf } from "./change.ts"
import { asksForSearch } from "./control.ts"
import { orRefusal, Refusal } from "./refusal.ts"
import { keyInModel, type Link } from "./relations.ts"
import { type OpenForm, openForm, type RowForm } from "./row-form.ts"
import type { FieldState } from "./state.ts"
import { restoreZone, type Statement, untyped } from "./statements.ts"
import { linksOf, type StoredRow, selectionOf } from "./stored.ts"

export interface Saved {
  readonly row: StoredRow
  readonly extras: URLSearchParams
  /** The labels of the fields that were written. */
  readonly changed: ReadonlyArray<string>
}

type Changes = ReadonlyArray<readonly [FieldState, Change]>

/** Checks and saves the posted form, or says why it is to be shown again. */
export const save = (form: RowForm): Effect.Effect<Either.Either<Saved, Refusal>, unknown, unknown> =>
  Effect.gen(function* () {
    const { method, body } = yield* CurrentVisit
    // Only a POST has passed the CSRF and read-only checks.
    if (method !== "POST") return yield* new PageError({ status: 405, message: "A form is saved by a POST page." })
    if (asksForSearch(body)) return Either.left(new Refusal({ status: 200 }))
    return yield* orRefusal(retryable(checkAndWrite(form, body)))
  })

const refuse = (status: number, message: string) => Effect.fail(new Refusal({ status, message }))

const checkAndWrite = (form: RowForm, posted: URLSearchParams): Effect.Effect<Saved, unknown, unknown> =>
  Effect.gen(function* () {
    const { table, where, options } = form
    const open = yield* openForm(form, "change", { posted, lock: "no key update" })
    if (where && open.row === undefined) {
      return yield* refuse(409, "This row has been deleted, or never existed. What you typed is below, to copy.")
    }
    const changes = yield* checkFields(open)

    yield* restoreZone
    const [row] = yield* where && open.row ? update(table, where, open.row, changes) : insert(table, changes)
    if (row === undefined) return yield* refuse(422, "A trigger or a row policy skipped the write.")
    const extras = new URLSearchParams()
    for (const [{ field, input }, change] of changes) {
      if (change._tag !== "Values") continue
      if (field.link) yield* writeLinks(field.link, row, input.values, change.values)
      else for (const value of change.values) extras.append(field.name, value)
    }
    const { user } = open.situation
    if (options.onSave) yield* options.onSave({ mode: where ? "edit" : "add", user, row: row.row, extras })
    const changed = changes.filter(([{ field }]) => !field.extra || extras.has(field.name))
    return { row, extras, changed: changed.map(([{ field }]) => field.label) }
  })

/** What is to be written. Fails with the errors of all fields at once. */
const checkFields = ({ states, situation, closed }: OpenForm): Effect.Effect<Changes, unknown, unknown> =>
  Effect.gen(function* () {
    const errors = new Map<string, string>()
    const changes: Array<Changes[number]> = []
    let isOutdated = closed.length > 0
    for (const state of states) {
      const checked = yield* changeOf(state, situation)
      if (Either.isRight(checked) && checked.right._tag === "Keep") continue
      if (state.conflicts) isOutdated = true
      if (Either.isLeft(checked)) errors.set(state.field.name, checked.left)
      else changes.push([state, checked.right])
    }
    if (!isOutdated && errors.size === 0) return changes
    return yield* Effect.fail(new Refusal({ status: isOutdated ? 409 : 422, errors }))
  })

const textsOf = (changes: Changes): Record<string, SQL> =>
  Object.fromEntries(
    changes.flatMap(([{ field }, change]) => (change._tag === "Text" ? [[field.name, untyped(change.text)]] : []))
  )

const insert = (table: PgTable, changes: Changes): Statement<ReadonlyArray<StoredRow>> =>
  // An insert returns a nested selection just as an update does, but Drizzle's types know only a flat one.
  query((db) =>
    db
      .insert(table)
      .values(textsOf(changes))
      .returning(selectionOf(table) as never)
  ) as Statement<never>

/** Drizzle calls a model's default functions in an insert, but not in an update. */
const defaultOf = ({ defaultFn, onUpdateFn, default: constant }: PgColumn): unknown =>
  (defaultFn ?? (constant === undefined ? onUpdateFn : undefined))?.() ?? sql`DEFAULT`

const update = (table: PgTable, where: SQL, row: StoredRow, changes: Changes): Statement<ReadonlyArray<StoredRow>> => {
  const values: Record<string, unknown> = textsOf(changes)
  for (const [{ field }, change] of changes) {
    if (change._tag === "Default" && field.column) values[field.name] = defaultOf(field.column)
  }
  if (Object.keys(values).length === 0) return Effect.succeed([row])
  return query((db) => db.update(table).set(values).where(where).returning(selectionOf(table)))
}

/** Links that stay are not written, so their other columns stay too. */
const writeLinks = (link: Link, row: StoredRow, had: ReadonlyArray<string>, wanted: ReadonlyArray<string>) =>
  query(async (db) => {
    const { own, from, to } = link
    const gone = had.filter((value) => !wanted.includes(value))
    if (gone.length > 0) await db.delete(to.table).where(and(linksOf(link, row), inArray(to, gone.map(untyped))))
    const added = wanted
      .filter((value) => !had.includes(value))
      .map((value) => ({ [keyInModel(from)]: untyped(row.texts[own.name] ?? null), [keyInModel(to)]: untyped(value) }))
    // PostgreSQL 13 refuses DEFAULT for an identity in more than one row, unless it may be overridden.
    if (added.length > 0) await db.insert(to.table).overridingSystemValue().values(added)
  })
