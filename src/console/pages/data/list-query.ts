export interface Filter {
  readonly column: string
  readonly op: string
  readonly value: string
}

/** Which rows an address asks for, and in which order. Nothing in it is checked yet. */
export interface ListQuery {
  readonly filters: ReadonlyArray<Filter>
  /** Undefined for the model's own order. */
  readonly sort?: { readonly column: string; readonly descending: boolean } | undefined
}

export const OPERATORS: ReadonlyMap<string, string> = new Map([
  ["eq", "is"],
  ["ne", "is not"],
  ["contains", "contains"],
  ["starts", "starts with"],
  ["lt", "<"],
  ["le", "≤"],
  ["gt", ">"],
  ["ge", "≥"],
  ["null", "is NULL"],
  ["notnull", "is not NULL"]
])

/** A filter with neither a column nor a value is the form's spare line. */
export const parseListQuery = (query: URLSearchParams): ListQuery => {
  const [ops, values, sort] = [query.getAll("op"), query.getAll("value"), query.get("sort")]
  return {
    filters: query
      .getAll("column")
      .map((column, index) => ({ column, op: ops[index] ?? "eq", value: values[index] ?? "" }))
      .filter(({ column, value }) => column !== "" || value !== ""),
    sort: sort ? { column: sort, descending: query.get("order") === "desc" } : undefined
  }
}

export const listAddress = (
  base: string,
  { filters, sort }: ListQuery,
  page?: string,
  { countsAll = false } = {}
): string => {
  const query = new URLSearchParams(filters.flatMap(({ column, op, value }) => Object.entries({ column, op, value })))
  if (sort) query.set("sort", sort.column)
  if (sort?.descending) query.set("order", "desc")
  if (page) query.set("page", page)
  if (countsAll) query.set("count", "all")
  return query.size === 0 ? base : `${base}?${query}`
}
