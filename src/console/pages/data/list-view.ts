import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { card, counted, empty, pager, table } from "../../view/parts.ts"
import type { Cells } from "./list-cells.ts"
import type { Order } from "./list-order.ts"
import type { RowPage } from "./list-paging.ts"
import { type Filter, type ListQuery, listAddress, OPERATORS } from "./list-query.ts"
import { type Count, isNumber, type ListColumn, type Shape } from "./list-shape.ts"

/** An estimate shows no more digits than it deserves. */
export const describeCount = ({ rows, exact }: Count): string =>
  exact ? counted(rows, "row") : `about ${counted(Number(rows.toPrecision(3)), "row")}`

const options = (choices: Iterable<readonly [string, string]>, chosen: string): Content =>
  [...choices].map(
    ([value, label]) => html`<option value=${value}${attributes({ selected: value === chosen })}>${label}</option>`
  )

/** A line for each filter in use, and a spare one. */
export const filterForm = (base: string, { columns }: Shape, query: ListQuery): Html => {
  const { filters, sort } = query
  const names = columns.map(({ name }) => [name, name] as const)
  const line = ({ column, op, value }: Filter, index: number): Html => {
    const isSpare = index === filters.length
    const name = isSpare ? "New filter" : `Filter ${index + 1}`
    const without = listAddress(base, { sort, filters: filters.toSpliced(index, 1) })
    return html`<div class="toolbar">
      <select name="column" aria-label="${name}: column">${options([["", "Filter by…"], ...names], column)}</select>
      <select name="op" aria-label="${name}: operator">${options(OPERATORS, op)}</select>
      <input type="text" name="value" value=${value} aria-label="${name}: value" placeholder="Value">
      ${isSpare ? html`<button>Filter</button>` : html`<a class="button" href=${without} aria-label="Remove ${name}">Remove</a>`}
    </div>`
  }
  return html`<form method="get" action=${base} class="data-filters">
    ${[...filters, { column: "", op: "eq", value: "" }].map(line)}
    ${
      sort &&
      html`<input type="hidden" name="sort" value=${sort.column}>
        <input type="hidden" name="order" value=${sort.descending ? "desc" : "asc"}>`
    }</form>`
}

interface Listing extends RowPage {
  readonly order: Order
  readonly cells: Cells
  readonly count: Count | undefined
}

const heading = (base: string, query: ListQuery, order: Order, column: ListColumn): Html => {
  const { name, type, sortable } = column
  const leads = order.column === name
  const sorted = listAddress(base, { ...query, sort: { column: name, descending: leads && !order.descending } })
  const state = attributes({
    class: isNumber(column) && "num",
    "aria-sort": leads && (order.descending ? "descending" : "ascending")
  })
  return html`<th scope="col" title=${type}${state}>${sortable ? html`<a href=${sorted}>${name}</a>` : name}${
    type === "timestamp with time zone" && html` <span class="muted">UTC</span>`
  }</th>`
}

export const rowsCard = (label: string, base: string, shape: Shape, query: ListQuery, listing: Listing): Html => {
  const { rows, previous, next, order, cells, count } = listing
  const first = html`<a href=${listAddress(base, query)}>First page</a>`
  if (rows.length === 0) {
    if ((previous ?? next) !== undefined) return card("", empty("No rows are left on this page", first))
    if (query.filters.length === 0) return card("", empty("No rows yet"))
    const all = listAddress(base, { ...query, filters: [] })
    return card("", empty("No rows match", html`<a href=${all}>Remove the filters</a>`))
  }
  const head = [
    cells.hasOpener && html`<th scope="col"><span class="hidden-label">Row</span></th>`,
    shape.listed.map((column) => heading(base, query, order, column))
  ]
  const summary = [
    count ? describeCount(count) : `${counted(rows.length, "row")} on this page`,
    previous !== undefined && html` · ${first}`
  ]
  const address = (token: string | undefined) => token && listAddress(base, query, token)
  return card(
    "",
    html`<div class="data-rows">${table(label, head, rows.map(cells.render))}</div>
      ${pager(summary, address(previous), address(next))}`
  )
}
