import { sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { query } from "../../../handler/tx.ts"
import { retryable } from "../../../transaction/retryable.ts"
import { html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { download, type Frame, PageError, page, redirect } from "../../core/reply.ts"
import { kindOf } from "../../form/kind.ts"
import { noSuchRow, renderForm, renderRow } from "../../form/render.ts"
import { save } from "../../form/save.ts"
import { restoreZone } from "../../form/statements.ts"
import { openSubject } from "../../form/subject.ts"
import { breaksForeignKey, type Setback, setbackOf } from "../../form/violation.ts"
import { CsrfInput, card, notice } from "../../view/parts.ts"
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

const showRow = (place: Place) =>
  Effect.map(renderRow(place.subject), ({ html: fields, stored }) => {
    const actions =
      place.mayChange &&
      html`<a class="button danger" href="${place.address}/delete">Delete</a>
        <a class="button primary" href="${place.address}/edit">Edit</a>`
    return page({ title: titleOf(place, stored), crumbs: crumbsOf(place), actions }, card("", fields))
  })

const showForm = (place: Place, setback?: Setback) =>
  Effect.map(renderForm(place.subject, setback, cancel(place)), ({ html: form, stored }) => {
    const frame = place.subject.where
      ? { title: "Edit", crumbs: crumbsOf(place, titleOf(place, stored)) }
      : { title: `Add to ${place.model.label}`, crumbs: crumbsOf(place) }
    return page({ ...frame, status: setback?.status ?? 200 }, card("", form))
  })

const saveForm = (place: Place) =>
  Effect.gen(function* () {
    const result = yield* save(place.subject)
    if (Either.isLeft(result)) return yield* showForm(place, result.left)
    const { stored, changed } = result.right
    const title = titleOf(place, stored)
    const edited = changed.length > 0 ? `Saved "${title}": ${changed.join(", ")}.` : "Nothing was changed."
    const message = place.subject.where ? edited : `Added "${title}".`
    return redirect(rowPath(place.model, keyOfRow(place.model, stored)), { message })
  })

const confirmDelete = (place: Place, setback?: Setback) =>
  Effect.gen(function* () {
    const { html: fields, stored } = yield* renderRow(place.subject)
    const question = html`<form method="post" class="pad">${yield* CsrfInput}
      <p>Delete this row? Rows that refer to it are deleted or changed too, where their foreign key says so.</p>
      <div class="buttons"><button class="danger">Delete</button>${cancel(place)}</div></form>`
    return page({ title: "Delete", crumbs: crumbsOf(place, titleOf(place, stored)), status: setback?.status ?? 200 }, [
      setback && notice("bad", `Nothing was deleted. ${setback.message}`),
      card("", question),
      card("", fields)
    ])
  })

const deleteRow = (place: Place) =>
  Effect.gen(function* () {
    const { table, where } = place.subject
    const { stored } = yield* openSubject(place.subject, "save")
    if (stored === undefined) return yield* noSuchRow()
    yield* restoreZone
    const { rowCount } = yield* query((db) => db.delete(table).where(where ?? sql`false`))
    if (rowCount === 0) return yield* new PageError({ status: 409, message: "A trigger or a row policy kept the row." })
    return redirect(listPath(place.model), { message: `Deleted "${titleOf(place, stored)}".` })
  }).pipe(
    retryable,
    Effect.catchAll((error) => {
      const setback = setbackOf(error)
      if (setback === undefined) return Effect.fail(error)
      return confirmDelete(place, breaksForeignKey(setback.violation) ? { ...setback, status: 409 } : setback)
    })
  )

/** Only a column that the form shows to this user can be downloaded. */
const downloadBytes = ({ model, subject }: Place, name: string) =>
  Effect.gen(function* () {
    const column = (yield* openSubject(subject, "show")).entries.find(({ field }) => field.name === name)?.field.column
    const missing = new PageError({ status: 404, message: `This row has no file "${name}".` })
    if (column === undefined || kindOf(column) !== "bytes") return yield* missing
    const bytes = sql<Uint8Array | null>`${column}`
    const [row] = yield* query((db) => db.select({ bytes }).from(subject.table).where(subject.where))
    if (!row?.bytes) return yield* missing
    return download({ type: "application/octet-stream", name: `${model.id}-${name}.bin`, body: row.bytes })
  }).pipe((effect) => retryable(effect, { isolation: "read committed" }))

export const rowPages: ReadonlyArray<BuiltInPage> = [
  Page.get("/data/:model/new", ({ params }) => atPlace(params, "change", showForm)),
  Page.post("/data/:model/new", ({ params }) => atPlace(params, "change", saveForm)),
  Page.get("/data/:model/rows/:key", ({ params }) => atPlace(params, "read", showRow)),
  Page.get("/data/:model/rows/:key/edit", ({ params }) => atPlace(params, "change", showForm)),
  Page.post("/data/:model/rows/:key/edit", ({ params }) => atPlace(params, "change", saveForm)),
  Page.get("/data/:model/rows/:key/delete", ({ params }) => atPlace(params, "change", confirmDelete)),
  Page.post("/data/:model/rows/:key/delete", ({ params }) => atPlace(params, "change", deleteRow)),
  Page.get("/data/:model/rows/:key/files/:name", ({ params }) =>
    atPlace(params, "read", (place) => downloadBytes(place, params.name))
  )
]
