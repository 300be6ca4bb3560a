import type { PgColumn } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import { type Content, html } from "../core/html.ts"
import { toSlug } from "../core/slug.ts"
import { describeBlank, isBlank } from "../view/blank.ts"
import { counted, figure } from "../view/parts.ts"
import { labelValues } from "./choices.ts"
import type { Choice, Control } from "./control.ts"
import { elementsOf } from "./input.ts"
import { elementKind, isFile, kindOf } from "./kind.ts"
import type { Situation } from "./situation.ts"
import type { FieldState } from "./state.ts"
import { isTooLarge, MAX_CHARACTERS, MAX_LINKS } from "./stored.ts"

/** Where a shown value leads. A user's own page has none of these. */
export interface Addresses {
  /** The row that a foreign key's value refers to. */
  readonly target?: (column: PgColumn, value: string) => string | undefined
  /** The download of a field's bytes. */
  readonly file?: (name: string) => string
}

const absent = (text: string): Content => html`<span class="muted">${text}</span>`

export const hintOf = (column: PgColumn | undefined): string | undefined =>
  column && elementKind(column).startsWith("time") ? "UTC" : undefined

export const slugLine = (uuid: string): Content => html`Slug: <code>${toSlug(uuid)}</code>`

const showText = ({ field: { column, name } }: FieldState, text: string, { file }: Addresses): Content => {
  const kind = column && kindOf(column)
  if (isBlank(text)) return absent(describeBlank(text))
  if (column && isFile(column)) {
    return [counted(Number(text), "byte"), file && html` · <a href=${file(name)}>Download</a>`]
  }
  if (kind === "uuid") return html`<code>${text}</code> <span class="muted">${slugLine(text)}</span>`
  if (kind === "json") return html`<pre>${text}</pre>`
  if (kind === "array") return (elementsOf(text)?.join("\n") ?? text) || absent("none")
  return kind === "timestamptz" ? text.replace("+00", "") : text
}

const showChoices = ({ field }: FieldState, choices: ReadonlyArray<Choice>, { target }: Addresses): Content =>
  choices.length === 0
    ? absent("none")
    : choices.map(({ value, label }, index) => {
        const column = field.link?.to ?? field.column
        const href = column && target?.(column, value)
        return [index > 0 && ", ", href ? html`<a href=${href}>${label}</a>` : label]
      })

/** A field that is read, and not edited. */
export const displayControl = (
  state: FieldState,
  situation: Situation,
  addresses: Addresses
): Effect.Effect<Control, unknown, unknown> =>
  Effect.gen(function* () {
    const { field, stored, input } = state
    const { name, label, vocabulary, column } = field
    const most = typeof stored === "string" ? `${figure(MAX_CHARACTERS)} characters` : `${MAX_LINKS} links`
    const help = isTooLarge(stored)
      ? `It holds over ${most}, so it is cut short, and cannot be edited here.`
      : field.help
    const control = { name, label, widget: "display", values: [], hint: hintOf(column), help } as const
    if (stored === null) return { ...control, display: absent("NULL") }
    if (typeof stored === "string" && (vocabulary === undefined || input.literal || stored === "")) {
      return { ...control, display: showText(state, stored, addresses) }
    }
    const values = input.widget === "checkboxes" ? input.values.slice(0, MAX_LINKS) : [stored].flat()
    const choices = vocabulary ? yield* labelValues(vocabulary, situation, values) : []
    return { ...control, display: showChoices(state, choices, addresses) }
  })
