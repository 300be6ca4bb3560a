import type { Content } from "../core/html.ts"

export type Widget =
  | "text"
  | "textarea"
  /** A text area in a monospace font. */
  | "code"
  | "number"
  | "date"
  | "time"
  | "datetime"
  | "checkbox"
  | "select"
  | "radio"
  | "checkboxes"
  /** Shown, and not posted. */
  | "display"

/** The widgets that offer choices. */
export const PICKERS: ReadonlyArray<Widget> = ["select", "radio", "checkboxes"]

export interface Choice {
  readonly value: string
  readonly label: string
}

/** One field as it stands on a page. */
export interface Control {
  readonly name: string
  readonly label: string
  readonly widget: Widget
  /** What it holds: one text, or the values of the picked choices. A ticked checkbox holds "true". */
  readonly values: ReadonlyArray<string>
  readonly required?: boolean | undefined
  /** A few words beside the label, such as the type or "UTC". */
  readonly hint?: string | undefined
  /** A line below the field. */
  readonly help?: Content
  readonly error?: string | undefined
  readonly placeholder?: string | undefined
  readonly choices?: ReadonlyArray<Choice> | undefined
  /** Puts a search box above radio buttons or checkboxes. `more` says that further choices match. */
  readonly search?: { readonly text: string; readonly more: boolean } | undefined
  /** For the widget "display". */
  readonly display?: Content
}

/** A search box's name, in a posted form and in the query that the page's script sends as the user types. */
export const searchName = (name: string): string => `_search.${name}`

/** The search box's text when the form was shown. If the posted text differs, the user wants a search, not a save. */
export const searchedName = (name: string): string => `_searched.${name}`

/** Posted by a search box's button, which only shows without JavaScript. */
export const SEARCH_BUTTON = "_search"

/** Without JavaScript, the user presses a search box's button, or Save after typing in the box. */
export const asksForSearch = (body: URLSearchParams): boolean =>
  body.has(SEARCH_BUTTON) ||
  [...body.keys()]
    .filter((key) => key.startsWith(searchName("")))
    .some((key) => body.get(key) !== (body.get(searchedName(key.slice(searchName("").length))) ?? ""))
