import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { hiddenInput } from "../../view/parts.ts"
import { filterNames, type Problem } from "./list-filter.ts"
import { type Filter, type ListQuery, listAddress, OPERATORS } from "./list-query.ts"
import type { Shape } from "./list-shape.ts"

/** A wrong choice from the address stays among the options, so that its error has something to point at. */
const options = (choices: ReadonlyMap<string, string>, chosen: string): Content =>
  [...choices, ...(choices.has(chosen) ? [] : [[chosen, chosen]])].map(
    ([value, label]) => html`<option value=${value}${attributes({ selected: value === chosen })}>${label}</option>`
  )

/** A line for each filter in use, with its problem if it has one, and a spare line. */
export const filterForm = (
  base: string,
  shape: Shape,
  { filters, sort }: ListQuery,
  problems: ReadonlyArray<Problem | undefined> = []
): Html => {
  const names = new Map([["", "Filter by…"], ...[...filterNames(shape)].map((name) => [name, name] as const)])
  const line = ({ column, op, value }: Filter, index: number): Html => {
    const [isSpare, problem, errorId] = [index === filters.length, problems[index], `filter-${index}-error`]
    const title = isSpare ? "New filter" : `Filter ${index + 1}`
    const field = (name: keyof Filter, label: string) => {
      const isWrong = problem?.field === name
      const state = { "aria-invalid": isWrong && "true", "aria-describedby": isWrong && errorId }
      return attributes({ name, "aria-label": `${title}: ${label}`, ...state })
    }
    const without = listAddress(base, { sort, filters: filters.toSpliced(index, 1) })
    return html`<div class="toolbar">
      <select${field("column", "column")}>${options(names, column)}</select>
      <select${field("op", "operator")}>${options(OPERATORS, op)}</select>
      <input type="text"${field("value", "value")} value=${value} placeholder="Value">
      ${isSpare ? html`<button>Filter</button>` : html`<a class="button" href=${without} aria-label="Remove ${title}">Remove</a>`}
      ${problem && html`<p class="error" id=${errorId}>${problem.message}</p>`}
    </div>`
  }
  return html`<form method="get" action=${base} class="data-filters">
    ${[...filters, { column: "", op: "eq", value: "" }].map(line)}
    ${
      sort &&
      html`${hiddenInput("sort", sort.column)}
        ${hiddenInput("order", sort.descending ? "desc" : "asc")}`
    }</form>`
}
