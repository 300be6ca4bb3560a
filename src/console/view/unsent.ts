import { type Content, html } from "../core/html.ts"
import { CSRF_FIELD } from "../core/request.ts"
import { card, hiddenInput } from "./parts.ts"

/** A form that was posted and could not be carried out. */
export interface Unsent {
  readonly address: string
  readonly fields: URLSearchParams
}

/** What a form held, to read and to copy. With a token it can be sent again, and counts as the same form. */
export const unsentForm = ({ address, fields }: Unsent, csrfToken: string | undefined): Content => {
  const kept = [...fields].filter(([name]) => name !== CSRF_FIELD)
  const typed = kept.filter(([name, value]) => !name.startsWith("_") && value !== "")
  if (csrfToken === undefined && typed.length === 0) return undefined
  const rows = typed.map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)
  const resend =
    csrfToken !== undefined &&
    html`<form method="post" action=${address} class="buttons">${hiddenInput(CSRF_FIELD, csrfToken)}
      ${kept.map(([name, value]) => hiddenInput(name, value))}<button class="primary">Send it again</button></form>`
  return card(
    "What the form held",
    html`<div class="pad unsent"><p>It was sent to <code>${address}</code></p>
      ${rows.length > 0 && html`<dl>${rows}</dl>`}${resend}</div>`
  )
}
