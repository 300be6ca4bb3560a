import * as Effect from "effect/Effect"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { download, PageError, page } from "../../core/reply.ts"
import { CurrentUser } from "../../core/request.ts"
import { badge, card, empty, notice, table } from "../../view/parts.ts"
import { type DataModel, listPath, visibleTo } from "../site/model.ts"
import { type BuiltInPage, Site } from "../site/site.ts"
import { exportCsv } from "./export.ts"
import { findModel } from "./find.ts"
import { cellsOf } from "./list-cells.ts"
import { conditionOf, sievesOf } from "./list-filter.ts"
import { orderOf } from "./list-order.ts"
import { readRowPage } from "./list-paging.ts"
import { type ListQuery, listAddress, parseListQuery } from "./list-query.ts"
import { beginReading, type Read } from "./list-read.ts"
import { countRows, readShape, readStorage, type Shape } from "./list-shape.ts"
import { describeCount, filterForm, rowsCard } from "./list-view.ts"

const PAGE_ROWS = 50
const TIMEOUT_SECONDS = 10

const visibleModels = Effect.map(Effect.all([Site, CurrentUser]), ([{ models }, user]) => visibleTo(user, models))

const isPageError = (error: unknown): error is PageError => error instanceof PageError

/** One model's trouble stays on its own line. */
const modelLine = (model: DataModel) =>
  Effect.gen(function* () {
    const read = yield* beginReading(model, TIMEOUT_SECONDS)
    const storage = yield* readStorage(read, model)
    const count = storage.populated ? yield* countRows(read, storage) : undefined
    return html`<td>${storage.kind} ${model.readOnly && badge("plain", "read-only")}</td>
      <td class="num">${count ? describeCount(count) : storage.populated ? "–" : badge("warn", "not populated")}</td>`
  }).pipe(
    Effect.scoped,
    Effect.catchIf(isPageError, ({ message }) =>
      Effect.succeed(html`<td colspan="2" class="data-trouble">${message}</td>`)
    ),
    Effect.map(
      (facts) => html`<tr><td><a href=${listPath(model)}>${model.label}</a></td><td>${model.queue}</td>${facts}</tr>`
    )
  )

const modelsPage = Page.get("/data", () =>
  Effect.gen(function* () {
    const lines = yield* Effect.forEach(yield* visibleModels, modelLine, { concurrency: 2 })
    const head = html`<th scope="col">Model</th><th scope="col">Queue</th><th scope="col">Kind</th>
      <th scope="col" class="num">Size</th>`
    const none = empty(
      "No models to show",
      "The models of each handler are listed here, for the users who may see them."
    )
    return page("Data", card("", lines.length === 0 ? none : table("Models", head, lines)))
  })
)

const readRows = (read: Read, model: DataModel, shape: Shape, query: ListQuery, token: string | undefined) =>
  Effect.gen(function* () {
    const condition = yield* conditionOf(read, shape, query)
    const order = yield* orderOf(shape, query)
    const cells = cellsOf(model, shape, yield* visibleModels)
    const sieved = [...sievesOf(shape, query), condition].join(" AND ")
    const request = { shape, condition: sieved, order, select: cells.select, size: PAGE_ROWS, token }
    const found = yield* readRowPage(read, request)
    const isAll = (found.previous ?? found.next) === undefined
    const counted = isAll ? { rows: found.rows.length, exact: true } : yield* countRows(read, shape, condition)
    // An estimate that the page itself belies is not shown.
    const count = counted?.exact || (counted?.rows ?? 0) > PAGE_ROWS ? counted : undefined
    return rowsCard(model.label, listPath(model), shape, query, { ...found, order, cells, count })
  })

const listPage = Page.get("/data/:model", ({ params, query: given }) =>
  Effect.gen(function* () {
    const model = yield* findModel(params.model)
    const [base, query, user] = [listPath(model), parseListQuery(given), yield* CurrentUser]
    const read = yield* beginReading(model, TIMEOUT_SECONDS)
    const shape = yield* readShape(read, model)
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
    const form = filterForm(base, shape, query)
    return yield* readRows(read, model, shape, query, given.get("page") || undefined).pipe(
      Effect.map((rows) => page({ ...frame, actions }, [form, rows])),
      // The form stays, so that the filter can be mended.
      Effect.catchIf(isPageError, ({ status, message }) =>
        Effect.succeed(
          page({ ...frame, status }, [form, notice("bad", html`${message} <a href=${base}>Start again</a>`)])
        )
      )
    )
  }).pipe(Effect.scoped)
)

const exportPage = Page.get("/data/:model/export", ({ params, query }) =>
  Effect.gen(function* () {
    const model = yield* findModel(params.model)
    const body = yield* exportCsv(model, parseListQuery(query))
    return download({ type: "text/csv; charset=utf-8", name: `${model.id}.csv`, body })
  })
)

export const listPages: ReadonlyArray<BuiltInPage> = [modelsPage, listPage, exportPage]
