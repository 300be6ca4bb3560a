import { attributes, type Content, type Html, html } from "../../core/html.ts"
import type { Visit } from "../../core/request.ts"
import { card, counted, csrfInput, figure, table } from "../../view/parts.ts"
import { addressOf, type GroupCount, type Listing } from "./listing.ts"
import { kindBadge, showTime } from "./reason-view.ts"

const OPEN_GROUPS = 8
const MAX_GROUPS = 200

/** Replay and Drop for all that the listing's search finds in a group, or in any, up to the serial `seen`. */
export const wholeButtons = (
  visit: Visit,
  listing: Listing,
  { group, seen }: { readonly group: string | undefined; readonly seen: number },
  label: string,
  name?: string
): Content => {
  const named = (verb: string): Html => attributes({ "aria-label": name && `${verb} ${label}: ${name}` })
  return (
    !visit.user.readOnly &&
    html`<form method="post" action=${addressOf(listing, "/replay")} class="letter-buttons">${csrfInput(visit)}
      <input type="hidden" name="through" value=${seen}><input type="hidden" name="group" value=${group ?? ""}>
      <button class="small"${named("Replay")}>Replay ${label}</button>
      <button class="small" formaction=${addressOf(listing, "/drop")}${named("Drop")}>Drop ${label}…</button></form>`
  )
}

export const groupsCard = (
  visit: Visit,
  listing: Listing,
  groups: ReadonlyArray<GroupCount>,
  seen: number
): Content => {
  if (groups.length === 0) return undefined
  const isChosen = ({ pattern }: GroupCount): boolean => pattern.id === listing.group
  const row = (group: GroupCount): Html => {
    const { pattern, count, latest } = group
    const message = pattern.message.slice(0, 300) || "(no message)"
    const href = addressOf({
      queue: listing.queue,
      search: listing.search,
      group: isChosen(group) ? undefined : pattern.id
    })
    return html`<tr${attributes({ "aria-current": isChosen(group) && "true" })}>
      <td class="num"><strong>${figure(count)}</strong></td>
      <td class="wide"><div class="letter-line">${kindBadge(pattern.kind)} <a class="clip" href=${href}>${message}</a></div></td>
      <td class="muted">${showTime(latest)}</td>
      ${!visit.user.readOnly && html`<td>${wholeButtons(visit, listing, { group: pattern.id, seen }, "group", message)}</td>`}</tr>`
  }
  const head = html`<th class="num">Count</th><th>Reason</th><th>Latest (UTC)</th>${
    !visit.user.readOnly && html`<th><span class="hidden-label">Actions</span></th>`
  }`
  const open = groups.filter((group, i) => i < OPEN_GROUPS || isChosen(group))
  const folded = groups.slice(OPEN_GROUPS, MAX_GROUPS).filter((group) => !isChosen(group))
  const unlisted = groups.length - open.length - folded.length
  const more = html`<details><summary>${counted(folded.length + unlisted, "more reason")}</summary>
    ${table("More reasons", head, folded.map(row))}
    ${unlisted > 0 && html`<p class="pad muted">Search to find the other ${figure(unlisted)}.</p>`}</details>`
  return card(
    counted(groups.length, "reason"),
    html`<div class="letter-list">${table("Reasons", head, open.map(row))}${folded.length > 0 && more}</div>`
  )
}
