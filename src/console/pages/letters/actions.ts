import * as Effect from "effect/Effect"
import type { View } from "../../../deadletter/live-index.ts"
import type { Letter } from "../../../deadletter/mirror.ts"
import { html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { page, type Reply, redirect } from "../../core/reply.ts"
import { CurrentVisit, type Visit } from "../../core/request.ts"
import { card, counted, csrfInput, figure, table } from "../../view/parts.ts"
import { findIndexed, type LetterPage } from "./indexes.ts"
import { previewLetter } from "./list.ts"
import { addressOf, crumbsOf, findLetters, isOwnSerial, type Listing, match, positive, readListing } from "./listing.ts"
import { kindBadge } from "./reason-view.ts"

const EXAMPLES = 5

/** A form chooses by a row's own button, by ticks, or all of a group and a search up to a serial. */
const CHOOSING = ["only", "letter", "through", "group"]

const idsOf = (body: URLSearchParams): Array<string> => [...new Set(body.getAll(body.has("only") ? "only" : "letter"))]

const choose = (view: View, listing: Listing, body: URLSearchParams): ReadonlyArray<Letter> => {
  const seen = positive(body.get("through"))
  if (seen === undefined) return findLetters(view, idsOf(body))
  return match(view, { ...listing, group: body.get("group") || undefined, seen }).letters
}

const action = (fate: "replay" | "drop", done: string): LetterPage =>
  Page.post(`/dead-letters/:queue/${fate}`, ({ params, query, body }) =>
    Effect.gen(function* () {
      const { index } = yield* findIndexed(params.queue)
      const listing = readListing(params.queue, query)
      const refuse = (message: string): Reply => redirect(addressOf(listing), { message, tone: "bad" })
      const through = positive(body.get("through"))
      const asked = idsOf(body).length
      if (through === undefined && asked === 0) return refuse(`Tick the dead letters to ${fate} first.`)

      const view = yield* index.look
      if (through !== undefined && !isOwnSerial(view, through)) {
        return refuse("The console has restarted since that page was shown. Nothing was changed: look again.")
      }
      let letters = choose(view, listing, body)
      if (letters.length < asked && !view.isCurrent) letters = choose(yield* index.lookFully, listing, body)
      // A group can grow by old dead letters, when a new twin changes the reason that they share.
      if (fate === "drop" && letters.length > (positive(body.get("confirmed")) ?? 0)) {
        return confirmation(yield* CurrentVisit, listing, letters)
      }

      const taken = yield* Effect.either(index.take(letters, fate))
      if (taken._tag === "Left") {
        const { count, message } = taken.left
        const before = count > 0 ? `${done} ${counted(count, "dead letter")} for certain. ` : ""
        return refuse(
          `${before}Redis failed: ${message.replace(/\.$/, "")}. Look at what is left before you try again.`
        )
      }
      if (taken.right === 0) {
        return refuse(
          `Nothing was changed: ${asked === 1 ? "that dead letter is" : "those dead letters are"} already gone.`
        )
      }
      const gone = Math.max(asked, letters.length) - taken.right
      const rest = gone > 0 ? ` ${figure(gone)} ${gone === 1 ? "was" : "were"} already gone.` : ""
      // The list that they came from is empty now.
      const isEmptied = through !== undefined && (body.get("group") || undefined) === listing.group
      return redirect(addressOf(isEmptied ? { queue: listing.queue } : listing), {
        message: `${done} ${counted(taken.right, "dead letter")}.${rest}`
      })
    })
  )

const confirmation = (visit: Visit, listing: Listing, letters: ReadonlyArray<Letter>): Reply => {
  const what = counted(letters.length, "dead letter")
  const examples = letters.slice(-EXAMPLES).reverse()
  const rows = examples.map(
    (letter) => html`<tr><td class="wide"><div class="mono clip">${previewLetter(letter)}</div></td>
      <td class="wide"><div class="letter-line">${kindBadge(letter.summary.pattern.kind)}
        <span class="clip">${letter.summary.message.slice(0, 300)}</span></div></td></tr>`
  )
  const choice = [...visit.body].filter(([name]) => CHOOSING.includes(name))
  return page({ title: `Drop ${what}?`, crumbs: crumbsOf(listing) }, [
    card(
      letters.length > EXAMPLES && `The newest ${EXAMPLES}`,
      html`<div class="letter-list">${table("To be dropped", html`<th>Payload</th><th>Reason</th>`, rows)}</div>`
    ),
    html`<p>A dropped record is deleted for good. Dead letters that have come since you looked will stay.</p>`,
    html`<form method="post" action=${addressOf(listing, "/drop")} class="toolbar">${csrfInput(visit)}
      ${choice.map(([name, value]) => html`<input type="hidden" name=${name} value=${value}>`)}
      <input type="hidden" name="confirmed" value=${letters.length}>
      <button class="danger">Drop ${what}</button><a class="button" href=${addressOf(listing)}>Cancel</a></form>`
  ])
}

export const actionPages: ReadonlyArray<LetterPage> = [action("replay", "Replayed"), action("drop", "Dropped")]
