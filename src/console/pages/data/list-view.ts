import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { card, counted, empty, pager, table } from "../../view/parts.ts"
import type { Cells } from "./list-cells.ts"
import type { ListColumn } from "./list-columns.ts"
import { type Count, describeCount } from "./list-count.ts"
import type { Order } from "./list-order.ts"
import type { RowPage } from "./list-paging.ts"
import { type ListQuery, listAddress } from "./list-query.ts"
import type { Shape } from "./list-shape.ts"

interface Listing extends Pick<RowPage, "previous" | "next"> {
  readonly rows: ReadonlyArray<Html>
  readonly order: Order
  readonly cells: Cells
  readonly count: Count | undefined
  /** The address of this page with all rows counted, unless this is it. */
  readonly counting: string | undefined
}

const describeSize = ({ rows, count, counting }: Listing): Content => {
  const known = count ? describeCount(count) : `${counted(rows.length, "row")} on this page`
  if (count?.precision === "exactly") return known
  return [known, " · ", counting ? html`<a href=${counting}>Count all</a>` : "PostgreSQL could not count all in time"]
}

const heading = (base: string, query: ListQuery, order: Order, column: ListColumn, isNumber: boolean): Html => {
  const { name, type, sortable } = column
  const leads = order.column === name
  const sorted = listAddress(base, { ...query, sort: { column: name, descending: leads && !order.descending } })
  const state = attributes({
    class: isNumber && "num",
    "aria-sort": leads && (order.descending ? "descending" : "ascending")
  })
  return html`<th scope="col" title=${type}${state}>${sortable ? html`<a href=${sorted}>${name}</a>` : name}${
    type === "timestamp with time zone" && html` <span class="muted">UTC</span>`
  }</th>`
}

export const rowsCard = (label: string, base: string, shape: Shape, query: ListQuery, listing: Listing): Html => {
  const { rows, previous, next, order, cells } = listing
  const first = html`<a href=${listAddress(base, query)}>First page</a>`
  if (rows.length === 0) {
    if ((previous ?? next) !== undefined) return card("", empty("No rows are left on this page", first))
    if (query.filters.length === 0) return card("", empty("No rows yet"))
    const all = listAddress(base, { ...query, filters: [] })
    return card("", empty("No rows match", html`<a href=${all}>Remove the filters</a>`))
  }
  const head = [
    cells.hasOpener && html`<th scope="col"><span class="hidden-label">Row</span></th>`,
    shape.listed.map((column, index) => heading(base, query, order, column, cells.looks[index] === "num"))
  ]
  const summary = [describeSize(listing), previous !== undefined && html` · ${first}`]
  const address = (token: string | undefined) => token && listAddress(base, query, token)
  return card(
    "",
    html`<div class="data-rows">${table(label, head, rows)}</div>
      ${pager(summary, address(previous), address(next))}`
  )
}
