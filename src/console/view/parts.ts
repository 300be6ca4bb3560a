import * as Effect from "effect/Effect"
import { attributes, type Content, type Html, html } from "../core/html.ts"
import { CSRF_FIELD, CurrentVisit, ONCE_FIELD, type Visit } from "../core/request.ts"

export type Tone = "good" | "warn" | "bad" | "plain"

export const badge = (tone: Tone, text: string): Html => html`<span class="badge ${tone}">${text}</span>`

export const notice = (tone: Tone, content: Content): Html =>
  html`<div class="notice ${tone}" role=${tone === "bad" ? "alert" : "status"}>${content}</div>`

/** Stands where a list would, and says what to do about it. */
export const empty = (title: string, advice?: Content): Html =>
  html`<div class="empty"><strong>${title}</strong>${advice && html`<p>${advice}</p>`}</div>`

/** A box with a heading. A table inside it runs from edge to edge. */
export const card = (title: Content, body: Content, aside?: Content): Html =>
  html`<section class="card">${title && html`<header><h2>${title}</h2>${aside}</header>`}${body}</section>`

/** A table that scrolls sideways on a narrow screen, also by keyboard. `head` is its `th` cells. */
export const table = (label: string, head: Content, rows: Content): Html =>
  html`<div class="scroll" role="region" aria-label=${label} tabindex="0">
    <table><thead><tr>${head}</tr></thead><tbody>${rows}</tbody></table></div>`

const numbers = new Intl.NumberFormat("en", { maximumFractionDigits: 1 })

/** With thousands marked. An unknown figure is a dash. */
export const figure = (value: number | null | undefined): string =>
  value === null || value === undefined ? "–" : numbers.format(value)

export const counted = (count: number, noun: string): string => `${figure(count)} ${noun}${count === 1 ? "" : "s"}`

export const hiddenInput = (name: string, value: string): Html =>
  html`<input type="hidden" name=${name} value=${value}>`

/** Every form that posts needs this. */
export const csrfInput = ({ csrfToken, pageId }: Visit): Html =>
  html`${hiddenInput(CSRF_FIELD, csrfToken)}${pageId !== undefined && hiddenInput(ONCE_FIELD, pageId)}`

/** The hidden field that a hand-written form needs in order to post. */
export const CsrfInput: Effect.Effect<Html, never, CurrentVisit> = Effect.map(CurrentVisit, csrfInput)

/** A form of one button. Read-only users get nothing. */
export const postButton = (
  visit: Visit,
  action: string,
  label: Content,
  options: {
    readonly look?: "primary" | "danger" | "small"
    readonly fields?: Readonly<Record<string, string>>
    /** For screen readers, where many buttons have the same label. */
    readonly name?: string
  } = {}
): Content =>
  !visit.user.readOnly &&
  html`<form method="post" action=${action} class="inline">${csrfInput(visit)}${Object.entries(
    options.fields ?? {}
  ).map(([name, value]) =>
    hiddenInput(name, value)
  )}<button${attributes({ class: options.look, "aria-label": options.name })}>${label}</button></form>`

/** Links to the pages around this one. */
export const pager = (summary: Content, previous: string | undefined, next: string | undefined): Html => {
  const step = (label: string, rel: string, href: string | undefined): Html =>
    href === undefined
      ? html`<span class="button small" aria-disabled="true">${label}</span>`
      : html`<a class="button small" rel=${rel} href=${href}>${label}</a>`
  return html`<nav class="pager" aria-label="Pages"><span>${summary}</span>${
    (previous ?? next) !== undefined && [step("Previous", "prev", previous), step("Next", "next", next)]
  }</nav>`
}
