import pg from "pg"
import { PICKERS, type Widget } from "./control.ts"
import type { BoundField } from "./fields.ts"
import { elementKind, type Kind, kindOf } from "./kind.ts"
import type { StoredValue } from "./stored.ts"

/** A stored value as a browser can hold it. */
export interface Input {
  readonly widget: Widget
  readonly values: ReadonlyArray<string>
  /** An array that does not fit on lines is edited as PostgreSQL prints it. */
  readonly literal?: boolean
}

const MAX_DIMENSIONS = 6
const TEXT_ARRAY: number = 1009
const parseArray: (literal: string) => ReadonlyArray<unknown> = pg.types.getTypeParser(TEXT_ARRAY)

/** An array's elements, if each can have a line or a checkbox of its own. */
export const elementsOf = (literal: string): ReadonlyArray<string> | undefined => {
  const elements = parseArray(literal)
  const fitting = elements.filter((it) => typeof it === "string").filter((it) => /^[^\r\n]+$/.test(it))
  return literal.startsWith("{") && fitting.length === elements.length ? fitting : undefined
}

/** The elements of a valid literal that are not NULL, at any depth. */
export const textsIn = (literal: string): ReadonlyArray<string> =>
  parseArray(literal)
    .flat(MAX_DIMENSIONS)
    .filter((it) => typeof it === "string")

/** The widgets whose text must be spelled in a certain way. */
const FORMATS = ["number", "date", "time", "datetime"] as const
export type Format = (typeof FORMATS)[number]

const WIDGETS: Partial<Record<Kind, Widget>> = {
  text: "textarea",
  number: "number",
  date: "date",
  time: "time",
  timestamp: "datetime",
  timestamptz: "datetime",
  json: "code",
  array: "textarea"
}

/** How a field's value, or each of its lines, is spelled. The column's type says, and else the widget. */
export const formatOf = ({ column, widget }: BoundField): Format | undefined => {
  const ofColumn = column && WIDGETS[elementKind(column)]
  if (widget === "date" && ofColumn === "datetime") return "date"
  return FORMATS.find((it) => it === ofColumn) ?? FORMATS.find((it) => it === widget)
}

const widgetOf = ({ column, widget, vocabulary }: BoundField): Widget => {
  const kind = column && kindOf(column)
  if (kind === "boolean") return widget ?? (column?.notNull ? "checkbox" : "select")
  if (kind === "array" && widget !== "code" && widget !== "checkboxes") return "textarea"
  return widget ?? (vocabulary ? "select" : ((kind && WIDGETS[kind]) ?? "text"))
}

/** An input of one line would drop a text's line ends. */
export const widgetFor = (widget: Widget, text: string): Widget =>
  /[\r\n]/.test(text) && widget !== "code" && !PICKERS.includes(widget) ? "textarea" : widget

export const toInput = (field: BoundField, stored: StoredValue): Input => {
  const [widget, kind] = [widgetOf(field), field.column && kindOf(field.column)]
  if (typeof stored !== "string") return { widget, values: stored ?? (widget === "checkboxes" ? [] : [""]) }
  if (widget === "checkbox") return { widget, values: [stored === "true" ? stored : ""] }
  if (widget === "datetime" && kind === "timestamptz") return { widget, values: [stored.replace("+00", "")] }
  if (kind !== "array") return { widget: widgetFor(widget, stored), values: [stored] }
  const elements = elementsOf(stored)
  if (elements === undefined) return { widget: "code", values: [stored], literal: true }
  return { widget, values: widget === "checkboxes" ? elements : [elements.join("\n")] }
}
