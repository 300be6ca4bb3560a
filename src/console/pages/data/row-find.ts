import { eq, is, type SQL, sql } from "drizzle-orm"
import { PgTable } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import type { Shared } from "../../../handler/handler.ts"
import { path } from "../../core/path.ts"
import { PageError, type Reply } from "../../core/reply.ts"
import { CurrentUser, type CurrentVisit } from "../../core/request.ts"
import type { Addresses } from "../../form/display.ts"
import { FORM_OPTIONS } from "../../form/fields.ts"
import { keyInModel, labelColumnOf, targetOf } from "../../form/relations.ts"
import { noSuchRow } from "../../form/render.ts"
import { untyped } from "../../form/statements.ts"
import type { StoredRow } from "../../form/stored.ts"
import type { Subject } from "../../form/subject.ts"
import { startOf } from "../../view/visible.ts"
import { type DataModel, listPath, modelOf, visibleTo } from "../site/model.ts"
import { findQueue, Site } from "../site/site.ts"
import { parseKey, rowPath, targetPath } from "./address.ts"
import { findModel } from "./find.ts"

/** The row that an address names, or the place for a new one. */
export interface Place {
  readonly model: DataModel
  readonly subject: Subject
  /** The row's address, or else the list's. */
  readonly address: string
  readonly mayChange: boolean
}

export const keyOfRow = ({ key }: DataModel, { texts }: StoredRow): ReadonlyArray<string> =>
  key.map(({ name }) => texts[name] ?? "")

/** What a person would call the row. */
export const titleOf = ({ model, subject }: Place, stored: StoredRow | undefined): string => {
  if (stored === undefined) return "Deleted row"
  const { includes, mapper, customize } = model.options
  const column = labelColumnOf(subject.table)
  // A column that the form may hide must not show in the title.
  const listed = (name: string) => includes?.some((it) => (typeof it === "string" ? it : it.name) === name) ?? true
  const label = column && !mapper && !customize && listed(keyInModel(column)) ? stored.texts[column.name] : undefined
  const title = label?.trim() || keyOfRow(model, stored).join(", ")
  return title.length > 80 ? `${startOf(title, 80)}…` : title
}

const targetsAmong =
  (visible: ReadonlyArray<DataModel>): NonNullable<Addresses["target"]> =>
  (column, value) => {
    const target = targetOf(column)
    const model = target && modelOf(visible, target.table)
    return model && targetPath(model, [target], [value])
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
    const visible = visibleTo(user, models)
    const address = key ? rowPath(model, key) : listPath(model)
    const subject: Subject = {
      table,
      options,
      // A generated pick-many must not be a way around a link table's own limits.
      models: visible.filter((it) => it.options.readOnly !== true).map(({ relation }) => relation),
      where: key && whereKey(model, key),
      isHidden: (other) => modelOf(models, other) !== modelOf(visible, other),
      addresses: { target: targetsAmong(visible), file: (name) => address + path`/files/${name}` }
    }
    const answering = answer({ model, subject, address, mayChange })
    // Only a form with options can need the handler's services, and its `layer` may be down.
    if (Object.keys(options).some((name) => FORM_OPTIONS.includes(name))) {
      return yield* Effect.provide(answering, (yield* (yield* findQueue(model.queue)).bound).context)
    }
    // A generated form needs no more than every page has.
    return yield* answering as Effect.Effect<Reply, unknown, CurrentVisit | Shared>
  })
