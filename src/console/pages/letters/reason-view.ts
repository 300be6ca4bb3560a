import type { Pattern } from "../../../deadletter/pattern.ts"
import type { Reason } from "../../../record/outcome.ts"
import type { Path } from "../../../record/undecodable.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { badge, card } from "../../view/parts.ts"
import { showPath } from "../record/paths.ts"

export const kindBadge = (kind: Pattern["kind"]): Html =>
  badge(kind === "unknown" ? "plain" : ["undecodable", "refused", "failure"].includes(kind) ? "warn" : "bad", kind)

export const showTime = (time: string | undefined): Content =>
  time === undefined
    ? "–"
    : html`<time datetime=${time}>${time.replace(/^([\d-]+)T([\d:]+)(\.\d+)?Z$/, "$1 $2").slice(0, 30)}</time>`

// Another tool may have written the reason, so a field can hold any JSON.
const asText = (value: unknown): string => (typeof value === "string" ? value : JSON.stringify(value))

const fact = (name: string, value: Content): Content => value && html`<dt>${name}</dt><dd>${value}</dd>`

/** `paths` are the places in the record that are at fault. */
export const reasonCard = (reason: Reason | undefined, paths: ReadonlyArray<Path>, aside?: Content): Html => {
  if (reason === undefined) {
    return card(
      "Reason",
      html`<p class="pad muted">No reason is recorded: another tool put this record here.</p>`,
      aside
    )
  }
  const { kind, message, sqlstate, time, attempts, detail } = reason
  return card(
    "Reason",
    html`<div class="pad letter-reason"><p>${kindBadge(kind)} <strong>${message}</strong></p>
      <dl class="facts">${[
        fact("Path", paths.length > 0 && html`<code>${paths.map(showPath).join(", ")}</code>`),
        fact("SQLSTATE", sqlstate && html`<code>${asText(sqlstate)}</code>`),
        fact("Failed (UTC)", showTime(time)),
        fact("Attempts", attempts !== undefined && asText(attempts))
      ]}</dl>${detail && html`<pre class="code">${asText(detail)}</pre>`}</div>`,
    aside
  )
}
