import * as Effect from "effect/Effect"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { download, page } from "../../core/reply.ts"
import { CurrentUser } from "../../core/request.ts"
import { badge, card, empty, notice, table } from "../../view/parts.ts"
import { type DataModel, listPath, visibleTo } from "../site/model.ts"
import { type BuiltInPage, Site } from "../site/site.ts"
import { exportCsv } from "./export.ts"
import { findModel } from "./find.ts"
import { cellsOf } from "./list-cells.ts"
import { type Count, countRows, describeCount, sizeOf } from "./list-count.ts"
import { BadFilters, conditionOf, sievesOf } from "./list-filter.ts"
import { filterForm } from "./list-filter-form.ts"
import { orderOf } from "./list-order.ts"
import { readRowPage } from "./list-paging.ts"
import { type ListQuery, listAddress, parseListQuery } from "./list-query.ts"
import { beginReading, isPageError, type Read } from "./list-read.ts"
import { readShape, readStorage, type Shape } from "./list-shape.ts"
import { rowsCard } from "./list-view.ts"

const PAGE_ROWS = 50
const TIMEOUT_SECONDS = 10

/** One model's trouble stays on its own line. */
const modelLine = (model: DataModel) =>
  Effect.gen(function* () {
    const read = yield* beginReading(model, TIMEOUT_SECONDS)
    const storage = yield* readStorage(read, model)
    const count = yield* sizeOf(read, storage)
    return html`<td>${storage.kind} ${model.readOnly && badge("plain", "read-only")}</td>
      <td class="num">${count ? describeCount(count) : storage.populated ? "–" : badge("warn", "not populated")}</td>`
  }).pipe(
    Effect.scoped,
    Effect.catchIf(isPageError, ({ message }) =>
      Effect.succeed(html`<td colspan="2" class="data-trouble">${message}</td>`)
    ),
    Effect.map(
      (facts) => html`<tr><td class="name"><a href=${listPath(model)}>${model.label}</a></td>
        <td class="name">${model.queue}</td>${facts}</tr>`
    )
  )

const modelsPage = Page.get("/data", () =>
  Effect.gen(function* () {
    const lines = yield* Effect.forEach(visibleTo(yield* CurrentUser, (yield* Site).models), modelLine, {
      concurrency: 2
    })
    const head = html`<th scope="col">Model</th><th scope="col">Queue</th><th scope="col">Kind</th>
      <th scope="col" class="num">Size</th>`
    const none = empty(
      "No models to show",
      "The models of each handler are listed here, for the users who may see them."
    )
    return page("Data", card("", lines.length === 0 ? none : table("Models", head, lines)))
  })
)

const readRows = (read: Read, model: DataModel, shape: Shape, query: ListQuery, given: URLSearchParams) =>
  Effect.gen(function* () {
    const [base, token, isCountAsked] = [listPath(model), given.get("page") || undefined, given.has("count")]
    const filter = yield* conditionOf(read, shape, query)
    const condition = [...sievesOf(shape, query), filter].join(" AND ")
    const order = yield* orderOf(shape, query)
    const cells = cellsOf(model, shape)
    const found = yield* readRowPage(read, { shape, condition, order, select: cells.select, size: PAGE_ROWS, token })
    const rows = yield* cells.render(read, found.rows)
    const isAll = (found.previous ?? found.next) === undefined
    const counted: Count | undefined = isAll
      ? { rows: rows.length, precision: "exactly" }
      : yield* countRows(read, shape, query.filters.length > 0 ? condition : undefined, isCountAsked)
    // An estimate that the page itself belies is not shown.
    const count = counted?.precision === "about" && counted.rows <= PAGE_ROWS ? undefined : counted
    const counting = isCountAsked ? undefined : listAddress(base, query, token, { countsAll: true })
    return rowsCard(model.label, base, shape, query, { ...found, rows, order, cells, count, counting })
  })

const listPage = Page.get("/data/:model", ({ params, query: given }) =>
  Effect.gen(function* () {
    const model = yield* findModel(params.model)
    const [base, query, user] = [listPath(model), parseListQuery(given), yield* CurrentUser]
    const read = yield* beginReading(model, TIMEOUT_SECONDS)
    const shape = yield* readShape(read, model, { user, models: (yield* Site).models })
    const frame = { title: model.label, crumbs: [{ label: "Data", href: "/data" }] }
    if (!shape.populated) {
      const advice = html`Fill it with <code>REFRESH MATERIALIZED VIEW ${shape.from}</code>`
      return page(frame, card("", empty("This materialized view is not populated", advice)))
    }
    const actions: Content = [
      model.readOnly && badge("plain", "read-only"),
      html`<a class="button" href=${listAddress(`${base}/export`, query)}>Export CSV</a>`,
      !model.readOnly && !user.readOnly && html`<a class="button primary" href="${base}/new">Add</a>`
    ]
    return yield* readRows(read, model, shape, query, given).pipe(
      Effect.map((rows) => page({ ...frame, actions }, [filterForm(base, shape, query), rows])),
      // The form stays, so that the filter can be mended.
      Effect.catchIf(isPageError, (error) => {
        const bad = error instanceof BadFilters ? error : undefined
        const trouble = notice("bad", html`${bad?.summary ?? error.message} <a href=${base}>Start again</a>`)
        const form = filterForm(base, shape, query, bad?.problems)
        return Effect.succeed(page({ ...frame, status: error.status }, [trouble, form]))
      })
    )
  }).pipe(Effect.scoped)
)

const exportPage = Page.get("/data/:model/export", ({ params, query }) =>
  Effect.gen(function* () {
    const model = yield* findModel(params.model)
    const viewer = { user: yield* CurrentUser, models: (yield* Site).models }
    const body = yield* exportCsv(model, viewer, parseListQuery(query))
    return download({ type: "text/csv; charset=utf-8", name: `${model.id}.csv`, body })
  })
)

export const listPages: ReadonlyArray<BuiltInPage> = [modelsPage, listPage, exportPage]
