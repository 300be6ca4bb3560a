import * as Effect from "effect/Effect"
import { quoteName } from "../../../model/value.ts"
import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { describeBlank, isBlank } from "../../view/blank.ts"
import { counted } from "../../view/parts.ts"
import { visible } from "../../view/visible.ts"
import type { DataModel } from "../site/model.ts"
import { type AddressOf, rowPath } from "./address.ts"
import { isNumber, type ListColumn } from "./list-columns.ts"
import type { Read, Texts } from "./list-read.ts"
import { type Reference, readLabels } from "./list-references.ts"
import type { Shape } from "./list-shape.ts"

const SHOWN_CHARACTERS = 120
const UNWRAPPED_CHARACTERS = 40

/** Text can be cut without reading it all. A document or an array has to be printed whole first. */
const MAX_PRINTED_BYTES = 100_000

/** What to select for a list's rows, and how to show them. */
export interface Cells {
  readonly select: ReadonlyArray<string>
  /** The first column cannot carry the link to its row, so a cell before it does. */
  readonly hasOpener: boolean
  /** The class of each listed column's cells. */
  readonly looks: ReadonlyArray<"num" | "mono" | undefined>
  readonly render: (read: Read, rows: ReadonlyArray<Texts>) => Effect.Effect<ReadonlyArray<Html>, unknown>
}

const shownSql = ({ sql, type }: ListColumn): string => {
  if (type === "bytea") return `octet_length(${sql})`
  const cut = `left(${sql}::text, ${SHOWN_CHARACTERS + 1})`
  if (/^(text|character varying|bpchar)$/.test(type)) return cut
  return `CASE WHEN pg_column_size(${sql}) > ${MAX_PRINTED_BYTES} THEN '…' ELSE ${cut} END`
}

const absent = (text: string): Html => html`<span class="absent">${text}</span>`

const shownText = (text: string): Content => {
  const characters = [...text]
  const start = characters.length > SHOWN_CHARACTERS ? `${characters.slice(0, SHOWN_CHARACTERS).join("")}…` : text
  if (isBlank(start)) return absent(describeBlank(start))
  const content = visible(start.replaceAll("\r\n", "\n"))
  return characters.length > UNWRAPPED_CHARACTERS ? html`<span class="long">${content}</span>` : content
}

const shown = ({ type }: ListColumn, text: string | null): Content => {
  if (text === null) return absent("NULL")
  if (type === "bytea") return html`<span class="muted">${counted(Number(text), "byte")}</span>`
  return type === "timestamp with time zone" ? text.replace("+00", "") : shownText(text)
}

/** A label stands for a key of one column. One column of several may mean something alone, so its value stays. */
const labelled = ({ columns }: Reference, column: ListColumn, text: string | null, label: string): Content =>
  columns.length === 1
    ? html`<span title="${column.name}: ${text}">${shownText(label)}</span>`
    : [shown(column, text), " · ", shownText(label)]

const linked = (address: AddressOf | undefined, key: Texts, content: Content): Content =>
  address && key.every((text) => text !== null) ? html`<a href=${address(key)}>${content}</a>` : content

const lookOf = (column: ListColumn): Cells["looks"][number] =>
  isNumber(column) ? "num" : /^(uuid|jsonb?)$|\[\]$/.test(column.type) ? "mono" : undefined

export const cellsOf = (model: DataModel, { listed, references }: Shape): Cells => {
  const ownAddress: AddressOf | undefined = model.key.length > 0 ? (key) => rowPath(model, key) : undefined
  const referring = listed.map((column) => references.find(({ columns }) => columns.includes(column)))
  const labelling = referring.map((it, index) => (it?.label && it.columns.at(-1) === listed[index] ? it : undefined))
  const hasOpener = ownAddress !== undefined && referring[0]?.address !== undefined
  const looks = listed.map((column, index) => (labelling[index] ? undefined : lookOf(column)))

  // Keys are selected a second time, uncut.
  const whole = [...new Set([...model.key, ...referring.flatMap((it) => it?.columns ?? [])].map(({ name }) => name))]
  const keyIn = (row: Texts, columns: ReadonlyArray<{ readonly name: string }>): Texts =>
    columns.map(({ name }) => row[listed.length + whole.indexOf(name)] ?? null)

  const renderRow = (row: Texts, labels: Texts): Html => {
    const opening = (content: Content) => linked(ownAddress, keyIn(row, model.key), content)
    const cells = listed.map((column, index) => {
      const [reference, text = null, label] = [referring[index], row[index], labels[index] ?? ""]
      const content = reference && !isBlank(label) ? labelled(reference, column, text, label) : shown(column, text)
      if (reference?.address) return linked(reference.address, keyIn(row, reference.columns), content)
      return index === 0 ? opening(content) : content
    })
    return html`<tr>${hasOpener && html`<td>${opening("Open")}</td>`}${cells.map(
      (cell, index) => html`<td${attributes({ class: looks[index] })}>${cell}</td>`
    )}</tr>`
  }

  const render: Cells["render"] = (read, rows) =>
    Effect.gen(function* () {
      const labelsByColumn = yield* Effect.forEach(labelling, (reference) => {
        if (reference === undefined) return Effect.succeed<Texts>([])
        const keys = rows.map((row) => keyIn(row, reference.columns))
        return readLabels(read, reference, keys, SHOWN_CHARACTERS + 1)
      })
      const labelsAt = (place: number): Texts => labelsByColumn.map((labels) => labels[place] ?? null)
      return rows.map((row, place) => renderRow(row, labelsAt(place)))
    })

  const select = [...listed.map(shownSql), ...whole.map((name) => `t.${quoteName(name)}::text`)]
  return { select, hasOpener, looks, render }
}
