import { attributes, type Content, type Html, html } from "../../core/html.ts"
import type { Visit } from "../../core/request.ts"
import { card, counted, csrfInput, figure, hiddenInput, table } from "../../view/parts.ts"
import { shortLine } from "../../view/visible.ts"
import { addressOf, type GroupCount, type Listing } from "./listing.ts"
import { kindBadge, showTime } from "./reason-view.ts"

const OPEN_GROUPS = 8
const MAX_GROUPS = 200
const OPEN_MESSAGES = 3
const MESSAGES_TO_CONFIRM = 20
/** Workers write shorter ones, but another tool may not. */
const MAX_MESSAGE_CHARS = 1_000

export const messageText = (message: string): string => shortLine(message, MAX_MESSAGE_CHARS) || "(no message)"

/** All that the listing's search finds in a group, with a message, or anywhere, up to the serial `seen`. */
interface Whole {
  readonly group: string | undefined
  readonly seen: number
  readonly count: number
  /** Whether their messages differ. Replay then asks first, as Drop always does. */
  readonly isMixed: boolean
}

export const wholeButtons = (visit: Visit, listing: Listing, whole: Whole, label: string, name?: string): Content => {
  const named = (verb: string): Html => attributes({ "aria-label": name && `${verb} ${label}: ${name}` })
  return (
    !visit.user.readOnly &&
    html`<form method="post" action=${addressOf(listing, "/replay")} class="letter-buttons">${csrfInput(visit)}
      ${hiddenInput("through", String(whole.seen))}${hiddenInput("group", whole.group ?? "")}
      <button class="small" name="confirmed" value=${whole.isMixed ? 0 : whole.count}${named("Replay")}>Replay ${label}${whole.isMixed && "…"}</button>
      <button class="small" formaction=${addressOf(listing, "/drop")}${named("Drop")}>Drop ${label}…</button></form>`
  )
}

/** A row of a table of reasons: a group, or one of its messages. */
interface Line {
  readonly id: string
  readonly count: number
  readonly text: string
  /** Only on a group's own line. */
  readonly group?: GroupCount
}

const isMixed = ({ count, messages }: GroupCount): boolean => messages[0]?.count !== count

/** The message that all of a group have, or else what theirs have in common. */
export const groupText = (group: GroupCount): string =>
  messageText(isMixed(group) ? group.pattern.message : (group.messages[0]?.message ?? ""))

const groupLine = (group: GroupCount): Line => ({
  id: group.pattern.id,
  count: group.count,
  text: groupText(group),
  group
})

const messageLines = (group: GroupCount): Array<Line> =>
  isMixed(group) ? group.messages.map(({ id, count, message }) => ({ id, count, text: messageText(message) })) : []

/** Draws tables of reasons. Each line links to its dead letters, and has the buttons that `buttonsOf` gives it. */
const reasonTables = (listing: Listing, buttonsOf?: (line: Line) => Content) => {
  const hrefOf = (group: string | undefined): string =>
    addressOf({ queue: listing.queue, search: listing.search, group })
  const head = html`<th class="num">Count</th><th>Reason</th><th>Latest (UTC)</th>${
    buttonsOf && html`<th><span class="hidden-label">Actions</span></th>`
  }`
  const row = (line: Line): Html => {
    const { id, count, text, group } = line
    const isChosen = id === listing.group
    return html`<tr${attributes({ class: !group && "in-group", "aria-current": isChosen && "true" })}>
      <td class="num">${group ? html`<strong>${figure(count)}</strong>` : figure(count)}</td>
      <td class="wide"><div class="letter-message">${group && kindBadge(group.pattern.kind)}
        <a href=${hrefOf(isChosen ? undefined : id)}>${text}</a></div></td>
      <td class="muted">${group && showTime(group.latest)}</td>${buttonsOf && html`<td>${buttonsOf(line)}</td>`}</tr>`
  }
  const groupRows = (group: GroupCount, maxMessages: number): Content => {
    const shown = messageLines(group).filter(({ id }, i) => i < maxMessages || id === listing.group)
    const others = isMixed(group) ? shown.reduce((left, { count }) => left - count, group.count) : 0
    return [
      [groupLine(group), ...shown].map(row),
      others > 0 &&
        html`<tr class="in-group"><td class="num">${figure(others)}</td><td class="wide" colspan=${buttonsOf ? 3 : 2}>
          <div class="letter-message"><a href=${`${hrefOf(group.pattern.id)}#messages`}>with other messages</a></div></td></tr>`
    ]
  }
  return {
    ofGroups: (label: string, groups: ReadonlyArray<GroupCount>, maxMessages: number): Html =>
      table(
        label,
        head,
        groups.map((group) => groupRows(group, maxMessages))
      ),
    ofLines: (label: string, lines: ReadonlyArray<Line>): Html => table(label, head, lines.map(row))
  }
}

/** The reasons of the dead letters that are about to be replayed or dropped. */
export const chosenReasonsCard = (listing: Listing, groups: ReadonlyArray<GroupCount>): Html => {
  const tables = reasonTables({ ...listing, group: undefined })
  return card(
    counted(groups.length, "reason"),
    html`<div class="letter-list">${tables.ofGroups("Reasons", groups, MESSAGES_TO_CONFIRM)}</div>`
  )
}

export const groupsCard = (
  visit: Visit,
  listing: Listing,
  groups: ReadonlyArray<GroupCount>,
  seen: number
): Content => {
  if (groups.length === 0) return undefined
  const buttonsOf = ({ id, count, text, group }: Line): Content => {
    const whole = { group: id, seen, count, isMixed: group !== undefined && isMixed(group) }
    return wholeButtons(visit, listing, whole, group ? "group" : figure(count), text)
  }
  const tables = reasonTables(listing, visit.user.readOnly ? undefined : buttonsOf)
  const chosen = groups.find(({ pattern, messages }) => [pattern, ...messages].some(({ id }) => id === listing.group))
  const open = groups.filter((group, i) => i < OPEN_GROUPS || group === chosen)
  const folded = groups.slice(OPEN_GROUPS, MAX_GROUPS).filter((group) => group !== chosen)
  const unlisted = groups.length - open.length - folded.length
  const moreReasons =
    folded.length > 0 &&
    html`<details><summary>${counted(folded.length + unlisted, "more reason")}</summary>
      ${tables.ofGroups("More reasons", folded, 0)}
      ${unlisted > 0 && html`<p class="pad muted">Search to find the other ${figure(unlisted)}.</p>`}</details>`
  return card(
    counted(groups.length, "reason"),
    html`<div class="letter-list">${tables.ofGroups("Reasons", open, OPEN_MESSAGES)}
      ${chosen && moreMessages(chosen, tables.ofLines)}${moreReasons}</div>`
  )
}

const moreMessages = (group: GroupCount, tableOf: (label: string, lines: ReadonlyArray<Line>) => Html): Content => {
  const lines = messageLines(group).slice(OPEN_MESSAGES)
  const unlisted = group.messages.reduce((left, { count }) => left - count, group.count)
  return (
    lines.length > 0 &&
    html`<details><summary>${counted(lines.length, "more message")} of the chosen reason</summary>
      <div id="messages">${tableOf("More messages", lines)}</div>
      ${unlisted > 0 && html`<p class="pad muted">Search to find the messages of the other ${counted(unlisted, "dead letter")}.</p>`}</details>`
  )
}
