import { sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../../handler/tx.ts"
import { html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { download, type Frame, PageError, page, preview, type Reply, redirect } from "../../core/reply.ts"
import { deleteRow, renderConfirmation } from "../../form/delete.ts"
import { kindOf } from "../../form/kind.ts"
import { breaksForeignKey, type Refusal } from "../../form/refusal.ts"
import { READ_ONLY_USER, renderForm, renderRow } from "../../form/render.ts"
import { openForm } from "../../form/row-form.ts"
import { save } from "../../form/save.ts"
import { reading } from "../../form/statements.ts"
import { card, notice } from "../../view/parts.ts"
import { listPath } from "../site/model.ts"
import type { BuiltInPage } from "../site/site.ts"
import { rowPath } from "./address.ts"
import { atPlace, keyOfRow, type Place, titleOf } from "./row-find.ts"

const crumbsOf = ({ model, address }: Place, rowTitle?: string): NonNullable<Frame["crumbs"]> => [
  { label: "Data", href: "/data" },
  { label: model.label, href: listPath(model) },
  ...(rowTitle === undefined ? [] : [{ label: rowTitle, href: address }])
]

const cancel = ({ address }: Place) => html`<a class="button" href=${address}>Cancel</a>`

const whyReadOnly = ({ model }: Place): string => {
  if (!model.readOnly) return READ_ONLY_USER
  const reason = model.key.length === 0 ? "has no primary key" : "is a read-only model"
  return `"${model.label}" ${reason}, so its rows cannot be added, edited or deleted here.`
}

const showRow = (place: Place) =>
  Effect.map(renderRow(place.form), ({ html: fields, row }) => {
    const actions =
      place.mayChange &&
      html`<a class="button danger" href="${place.address}/delete">Delete</a>
        <a class="button primary" href="${place.address}/edit">Edit</a>`
    const why = !place.mayChange && html`<p class="muted">${whyReadOnly(place)}</p>`
    return page({ title: titleOf(place, row), crumbs: crumbsOf(place), actions }, [card("", fields), why])
  })

/** Whoever may not use a form is told why, and gets no more of the row than its own page shows. */
const ifAllowed = (place: Place, show: (place: Place) => Effect.Effect<Reply, unknown, unknown>) =>
  Effect.gen(function* () {
    if (place.mayChange) return yield* show(place)
    const shown = place.form.where && (yield* renderRow(place.form))
    const crumbs = crumbsOf(place, shown && titleOf(place, shown.row))
    const body = [notice("warn", whyReadOnly(place)), shown && card("", shown.html)]
    return page({ title: "Read-only", crumbs, status: 403 }, body)
  })

const showForm = (place: Place, refusal?: Refusal) =>
  Effect.map(renderForm(place.form, refusal, cancel(place)), ({ html: fields, row }) => {
    const frame = place.form.where
      ? { title: "Edit", crumbs: crumbsOf(place, titleOf(place, row)) }
      : { title: `Add to ${place.model.label}`, crumbs: crumbsOf(place) }
    return preview({ ...frame, status: refusal?.status ?? 200 }, card("", fields))
  })

const saveForm = (place: Place) =>
  Effect.gen(function* () {
    const result = yield* save(place.form)
    if (Either.isLeft(result)) return yield* showForm(place, result.left)
    const { row, changed } = result.right
    const [address, title] = [rowPath(place.model, keyOfRow(place.model, row)), titleOf(place, row)]
    if (!place.form.where) return redirect(address, { message: `Added "${title}".` })
    if (changed.length > 0) return redirect(address, { message: `Saved "${title}": ${changed.join(", ")}.` })
    return redirect(address, { message: "Nothing was changed." })
  })

const askToDelete = (place: Place, refusal?: Refusal) =>
  Effect.map(renderConfirmation(place.form, refusal, cancel(place)), ({ html: body, row }) => {
    const status = breaksForeignKey(refusal?.violation) ? 409 : (refusal?.status ?? 200)
    return page({ title: "Delete", crumbs: crumbsOf(place, titleOf(place, row)), status }, body)
  })

const confirmDelete = (place: Place) =>
  Effect.gen(function* () {
    const result = yield* deleteRow(place.form)
    if (Either.isLeft(result)) return yield* askToDelete(place, result.left)
    return redirect(listPath(place.model), { message: `Deleted "${titleOf(place, result.right)}".` })
  })

/** Only a column that the form shows to this user can be downloaded. */
const downloadBytes = ({ model, form }: Place, name: string) =>
  Effect.gen(function* () {
    const column = (yield* openForm(form, "show")).states.find(({ field }) => field.name === name)?.field.column
    const missing = new PageError({ status: 404, message: `This row has no file "${name}".` })
    if (column === undefined || kindOf(column) !== "bytes") return yield* missing
    const bytes = sql<Uint8Array | null>`${column}`
    const [row] = yield* query((db) => db.select({ bytes }).from(form.table).where(form.where))
    if (!row?.bytes) return yield* missing
    return download({ type: "application/octet-stream", name: `${model.id}-${name}.bin`, body: row.bytes })
  }).pipe(reading)

export const rowPages: ReadonlyArray<BuiltInPage> = [
  Page.get("/data/:model/new", ({ params }) => atPlace(params, "read", (it) => ifAllowed(it, showForm))),
  Page.post("/data/:model/new", ({ params }) => atPlace(params, "change", saveForm)),
  Page.get("/data/:model/rows/:key", ({ params }) => atPlace(params, "read", showRow)),
  Page.get("/data/:model/rows/:key/edit", ({ params }) => atPlace(params, "read", (it) => ifAllowed(it, showForm))),
  Page.post("/data/:model/rows/:key/edit", ({ params }) => atPlace(params, "change", saveForm)),
  Page.get("/data/:model/rows/:key/delete", ({ params }) =>
    atPlace(params, "read", (it) => ifAllowed(it, askToDelete))
  ),
  Page.post("/data/:model/rows/:key/delete", ({ params }) => atPlace(params, "change", confirmDelete)),
  Page.get("/data/:model/rows/:key/files/:name", ({ params }) =>
    atPlace(params, "read", (place) => downloadBytes(place, params.name))
  )
]
