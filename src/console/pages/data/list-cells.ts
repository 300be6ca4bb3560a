import { is } from "drizzle-orm"
import { getTableConfig, PgTable } from "drizzle-orm/pg-core"
import { quoteName } from "../../../model/value.ts"
import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { modelOf } from "../../core/relation.ts"
import { counted } from "../../view/parts.ts"
import type { DataModel } from "../site/model.ts"
import { rowPath, targetPath } from "./address.ts"
import type { Texts } from "./list-read.ts"
import { isNumber, type ListColumn, type Shape } from "./list-shape.ts"

const SHOWN_CHARACTERS = 120

/** Text can be cut without reading it all. A document or an array has to be printed whole first. */
const MAX_PRINTED_BYTES = 100_000

/** Columns whose values lead to a row. */
interface Link {
  readonly columns: ReadonlyArray<string>
  readonly address: (values: ReadonlyArray<string>) => string
}

/** What to select for a list's rows, and how to show them. */
export interface Cells {
  readonly select: ReadonlyArray<string>
  /** The first column cannot carry the link to its row, so a cell before it does. */
  readonly hasOpener: boolean
  readonly render: (row: Texts) => Html
}

const referencesOf = ({ relation }: DataModel, visible: ReadonlyArray<DataModel>): ReadonlyArray<Link> =>
  (is(relation, PgTable) ? getTableConfig(relation).foreignKeys : []).flatMap((foreignKey) => {
    const { columns, foreignTable, foreignColumns } = foreignKey.reference()
    const target = modelOf(visible, foreignTable)
    if (target === undefined) return []
    const address: Link["address"] = (values) => targetPath(target, foreignColumns, values)
    return [{ columns: columns.map(({ name }) => name), address }]
  })

const shownSql = ({ sql, type }: ListColumn): string => {
  if (type === "bytea") return `octet_length(${sql})`
  const cut = `left(${sql}::text, ${SHOWN_CHARACTERS + 1})`
  if (/^(text|character varying|bpchar)$/.test(type)) return cut
  return `CASE WHEN pg_column_size(${sql}) > ${MAX_PRINTED_BYTES} THEN '…' ELSE ${cut} END`
}

const shown = ({ type }: ListColumn, text: string | null): Content => {
  if (text === null) return html`<span class="absent">NULL</span>`
  if (text === "") return html`<span class="absent">empty</span>`
  if (type === "bytea") return html`<span class="muted">${counted(Number(text), "byte")}</span>`
  if (type === "timestamp with time zone") return text.replace("+00", "")
  const characters = [...text]
  return characters.length > SHOWN_CHARACTERS ? `${characters.slice(0, SHOWN_CHARACTERS).join("")}…` : text
}

const lookOf = (column: ListColumn): string | undefined =>
  isNumber(column) ? "num" : /^(uuid|jsonb?)$|\[\]$/.test(column.type) ? "mono" : undefined

/** `visible` is the models that the user may see. */
export const cellsOf = (model: DataModel, { listed }: Shape, visible: ReadonlyArray<DataModel>): Cells => {
  const references = referencesOf(model, visible).toSorted((a, b) => a.columns.length - b.columns.length)
  const own: Link | undefined =
    model.key.length > 0
      ? { columns: model.key.map(({ name }) => name), address: (key) => rowPath(model, key) }
      : undefined
  const links = listed.map(({ name }) => references.find(({ columns }) => columns.includes(name)))
  const hasOpener = own !== undefined && links[0] !== undefined
  links[0] ??= own
  const whole = [...new Set([own, ...links].flatMap((link) => link?.columns ?? []))]

  const linked = (row: Texts, link: Link | undefined, content: Content): Content => {
    const values = link?.columns.flatMap((name) => row[listed.length + whole.indexOf(name)] ?? [])
    return link && values?.length === link.columns.length
      ? html`<a href=${link.address(values)}>${content}</a>`
      : content
  }
  return {
    select: [...listed.map(shownSql), ...whole.map((name) => `t.${quoteName(name)}::text`)],
    hasOpener,
    render: (row) =>
      html`<tr>${hasOpener && html`<td>${linked(row, own, "Open")}</td>`}${listed.map(
        (column, index) =>
          html`<td${attributes({ class: lookOf(column) })}>${linked(row, links[index], shown(column, row[index] ?? null))}</td>`
      )}</tr>`
  }
}
