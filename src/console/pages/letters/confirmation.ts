import { groupLetters } from "../../../deadletter/group.ts"
import type { Letter } from "../../../deadletter/mirror.ts"
import { html } from "../../core/html.ts"
import { page, type Reply } from "../../core/reply.ts"
import type { Visit } from "../../core/request.ts"
import { card, counted, csrfInput, hiddenInput, notice, table } from "../../view/parts.ts"
import { chosenReasonsCard } from "./groups.ts"
import { previewLetter } from "./list.ts"
import { addressOf, crumbsOf, type Listing } from "./listing.ts"

const EXAMPLES = 5

const WORDS = {
  replay: { verb: "Replay", look: "primary", effect: "The same bytes are queued again." },
  drop: { verb: "Drop", look: "danger", effect: "A dropped record is deleted for good." }
}

interface Question {
  readonly fate: keyof typeof WORDS
  readonly letters: ReadonlyArray<Letter>
  /** The fields that choose them. */
  readonly fields: ReadonlyArray<readonly [name: string, value: string]>
  /** Why they may not be the ones that the user saw. */
  readonly warning: string | undefined
}

/** Shows what a replay or a drop would take, and asks. */
export const confirmation = (visit: Visit, listing: Listing, { fate, letters, fields, warning }: Question): Reply => {
  const { verb, look, effect } = WORDS[fate]
  const action = `${verb} ${counted(letters.length, "dead letter")}`
  const rows = letters
    .slice(-EXAMPLES)
    .reverse()
    .map(
      (letter) => html`<tr><td class="wide"><div class="mono letter-message">${previewLetter(letter)}</div></td></tr>`
    )
  return page({ title: `${action}?`, crumbs: crumbsOf(listing) }, [
    warning && notice("warn", warning),
    chosenReasonsCard(listing, groupLetters(letters)),
    card(
      letters.length > EXAMPLES && `The newest ${EXAMPLES}`,
      html`<div class="letter-list">${table("Payloads", html`<th>Payload</th>`, rows)}</div>`
    ),
    html`<p>${effect} Dead letters that have come since you looked will stay.</p>`,
    html`<form method="post" action=${addressOf(listing, `/${fate}`)} class="toolbar">${csrfInput(visit)}
      ${fields.map(([name, value]) => hiddenInput(name, value))}${hiddenInput("confirmed", String(letters.length))}
      <button class=${look}>${action}</button><a class="button" href=${addressOf(listing)}>Cancel</a></form>`
  ])
}
