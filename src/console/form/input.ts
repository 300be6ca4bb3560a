import pg from "pg"
import type { BoundField } from "./bind.ts"
import type { Widget } from "./control.ts"
import { isText, type Kind, kindOf } from "./kind.ts"
import type { Held } from "./stored.ts"
import { withLineFeeds } from "./typed.ts"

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

const usualWidget = ({ column, widget, vocabulary }: BoundField): Widget => {
  const kind = column && kindOf(column)
  if (kind === "boolean") return widget ?? (column?.notNull ? "checkbox" : "select")
  return widget ?? (vocabulary ? "select" : ((kind && WIDGETS[kind]) ?? "text"))
}

/** What each native input can hold. It would empty itself of anything else, such as NaN, infinity or a year BC. */
const NATIVE: Partial<Record<Widget, (text: string) => string | undefined>> = {
  number: (text) =>
    /^-?(\d+(\.\d+)?|\.\d+)(e[+-]?\d+)?$/i.test(text) && Number.isFinite(Number(text)) ? text : undefined,
  date: (text) => /^\d{4}-\d\d-\d\d$/.exec(text)?.[0],
  time: (text) => /^((?!24)\d\d:\d\d(:\d\d(\.\d{1,3})?)?)\d*$/.exec(text)?.[1],
  datetime: (text) =>
    /^(\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,3})?)?)\d*(\+00)?$/.exec(text)?.[1]?.replace(" ", "T"),
  text: (text) => (/[\r\n]/.test(text) ? undefined : text)
}

/** The widget, or a plainer one if it cannot hold the text. */
export const fitInput = (widget: Widget, text: string): Input => {
  const value = text === "" || NATIVE[widget] === undefined ? text : NATIVE[widget](text)
  if (value !== undefined) return { widget, values: [value] }
  return { widget: /[\r\n]/.test(text) ? "textarea" : "text", values: [text] }
}

export const toInput = (field: BoundField, held: Held): Input => {
  const widget = usualWidget(field)
  if (typeof held !== "string") return { widget, values: held ?? (widget === "checkboxes" ? [] : [""]) }
  if (widget === "checkbox") return { widget, values: [held === "true" ? held : ""] }
  if (field.column === undefined || kindOf(field.column) !== "array") return fitInput(widget, held)
  const elements = elementsOf(held)
  if (elements === undefined) return { widget: "code", values: [held], literal: true }
  return widget === "checkboxes" ? { widget, values: elements } : fitInput(widget, elements.join("\n"))
}

/** The same for a value as it was shown, and as a browser posts it back untouched. */
export const comparable = ({ column }: BoundField, widget: Widget, values: ReadonlyArray<string>): string => {
  if (widget === "checkboxes") return JSON.stringify([...new Set(values.map(withLineFeeds))].sort())
  const text = withLineFeeds(values[0] ?? "")
  const kind = column === undefined ? "text" : kindOf(column)
  if (isText(kind)) return text
  if (!kind.startsWith("time")) return text.trim()
  return text
    .replace("T", " ")
    .replace(/(\.\d*[1-9])0+$|\.0+$/, "$1")
    .replace(/(\d\d:\d\d):00$/, "$1")
}
