import { eq, is, type SQL, sql } from "drizzle-orm"
import { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import type { Shared } from "../../../handler/handler.ts"
import { path } from "../../core/path.ts"
import { PageError, type Reply } from "../../core/reply.ts"
import { CurrentUser, type CurrentVisit, isInGroup, type User } from "../../core/request.ts"
import type { Addresses } from "../../form/display.ts"
import { FORM_OPTIONS } from "../../form/fields.ts"
import { labelColumnOf, referringColumns, targetOf } from "../../form/relations.ts"
import { noSuchRow, type RowForm } from "../../form/row-form.ts"
import { columnsSeen, KnownModels } from "../../form/sight.ts"
import { untyped } from "../../form/statements.ts"
import type { StoredRow } from "../../form/stored.ts"
import { isBlank, legible } from "../../view/blank.ts"
import { shortLine } from "../../view/visible.ts"
import { type DataModel, listPath } from "../site/model.ts"
import { findQueue, Site } from "../site/site.ts"
import { addressesIn, parseKey, rowPath } from "./address.ts"
import { findModel } from "./find.ts"

/** The row that an address names, or the place for a new one. */
export interface Place {
  readonly model: DataModel
  readonly form: RowForm
  readonly user: User
  /** The row's address, or else the list's. */
  readonly address: string
  readonly mayChange: boolean
}

export const keyOfRow = ({ key }: DataModel, { texts }: StoredRow): ReadonlyArray<string> =>
  key.map(({ name }) => texts[name] ?? "")

const TITLE_CHARACTERS = 80

/** What a person would call the row. */
export const titleOf = ({ model, form, user }: Place, stored: StoredRow | undefined): string => {
  if (stored === undefined) return "Deleted row"
  const column = labelColumnOf(form.table, columnsSeen(model, user, stored.row))
  const label = (column && stored.texts[column.name]) ?? ""
  const parts = isBlank(label) ? keyOfRow(model, stored).map(legible) : [label]
  return shortLine(parts.join(", ").trim(), TITLE_CHARACTERS)
}

const targetsAmong =
  (models: ReadonlyArray<DataModel>, user: User): NonNullable<Addresses["target"]> =>
  (column, value) => {
    const target = targetOf(column)
    return target && addressesIn(models, user, target.table, [target])?.([value])
  }

/** A generated pick-many must not be a way around a link table's own limits. */
const mayLinkThrough = (model: DataModel, user: User): boolean => {
  const { relation, options } = model
  if (!is(relation, PgTable) || options.readOnly || !isInGroup(user, options.group)) return false
  const sees = columnsSeen(model, user)
  return referringColumns(relation).every(({ name }) => sees(name))
}

const whereKey = (model: DataModel, key: ReadonlyArray<string>): SQL =>
  sql.join(
    model.key.map((column, index) => eq(column, untyped(key[index] ?? null))),
    sql` AND `
  )

/** Answers about a row, with the services of the handler that owns its model. */
export const atPlace = (
  params: { readonly model: string; readonly key?: string },
  purpose: "read" | "change",
  answer: (place: Place) => Effect.Effect<Reply, unknown, unknown>
): Effect.Effect<Reply, unknown, Site | CurrentVisit | Shared> =>
  Effect.gen(function* () {
    const [model, user, { models }] = yield* Effect.all([findModel(params.model), CurrentUser, Site])
    const { relation: table, options } = model
    const mayChange = !model.readOnly && !user.readOnly
    if (purpose === "change" && !mayChange) {
      const message = model.readOnly ? `"${model.label}" is read-only.` : "You are signed in as a read-only user."
      return yield* new PageError({ status: 403, message })
    }
    const key = params.key === undefined ? undefined : parseKey(model, params.key)
    const isBadKey = params.key !== undefined && (key === undefined || key.some((part) => part.includes("\0")))
    if (!is(table, PgTable) || isBadKey) return yield* noSuchRow()
    const address = key ? rowPath(model, key) : listPath(model)
    const form: RowForm = {
      table,
      options,
      models: models.filter((it) => mayLinkThrough(it, user)).map(({ relation }) => relation),
      where: key && whereKey(model, key),
      addresses: { target: targetsAmong(models, user), file: (name) => address + path`/files/${name}` }
    }
    const answering = Effect.provideService(answer({ model, form, user, address, mayChange }), KnownModels, models)
    // Only a form with options can need the handler's services, and its `layer` may be down.
    if (Object.keys(options).some((name) => FORM_OPTIONS.includes(name))) {
      return yield* Effect.provide(answering, (yield* (yield* findQueue(model.queue)).bound).context)
    }
    // A generated form needs no more than every page has.
    return yield* answering as Effect.Effect<Reply, unknown, CurrentVisit | Shared>
  })
