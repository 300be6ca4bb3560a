import { elementsOf, textOf } from "../support/html.ts"

type Page = { readonly body: string }

/** The text of each cell of a list. */
export const rowsOf = ({ body }: Page) =>
  [...(/<tbody>(.*)<\/tbody>/s.exec(body)?.[1] ?? "").matchAll(/<tr>(.*?)<\/tr>/gs)].map(([, row]) =>
    [...row.matchAll(/<td[^>]*>(.*?)<\/td>/gs)].map(([, cell]) => textOf(cell).trim())
  )

export const idsOf = (page: Page) => rowsOf(page).map(([id]) => id)

/** Where the first link with this `rel` or this text leads. */
export const linkOf = ({ body }: Page, name: string): string | undefined =>
  elementsOf(body, "a").find(({ rel, text }) => rel === name || text === name)?.href

/** The address of a list. Each filter is a column, an operator and a value. */
export const filtered = (model: string, ...filters: Array<Array<string>>) =>
  `/data/${model}?${filters.map(([column, op, value]) => new URLSearchParams({ column, op, value })).join("&")}`
