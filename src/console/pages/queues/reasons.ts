import * as Effect from "effect/Effect"
import type { View } from "../../../deadletter/live-index.ts"
import { inTime } from "../../../http/deadline.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { card, counted, figure, table } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { groupText } from "../letters/groups.ts"
import { findIndexed, type LetterIndexes } from "../letters/indexes.ts"
import { addressOf, type GroupCount, match } from "../letters/listing.ts"
import { kindBadge } from "../letters/reason-view.ts"
import type { Site } from "../site/site.ts"
import { late, type Watched } from "./watch.ts"

const TITLE = "Leading reasons for dead letters"
const LEADING = 5

/** The queue's largest groups of dead letters. Nothing while it has none, or while Redis is away. */
export const reasonsCard = ({ queue, status }: Watched): Effect.Effect<Content, never, Site | LetterIndexes> =>
  Effect.gen(function* () {
    if (!status?.dead) return undefined
    const { index } = yield* Effect.orDie(findIndexed(queue.name))
    return yield* Effect.match(inTime(index.look, late), {
      onSuccess: (view) => view.total > 0 && reasons(queue.name, view),
      onFailure: (error) => card(TITLE, html`<p class="pad muted">${describeRedisError(error)}</p>`)
    })
  })

const reasons = (queue: string, view: View): Html => {
  const { groups } = match(view, { queue })
  const row = (group: GroupCount): Html => {
    const { pattern, count } = group
    return html`<tr><td class="num"><strong>${figure(count)}</strong></td>
      <td>${kindBadge(pattern.kind)} <a href=${addressOf({ queue, group: pattern.id })}>${groupText(group)}</a></td></tr>`
  }
  const rest = groups.slice(LEADING)
  const inRest = rest.reduce((sum, { count }) => sum + count, 0)
  const notes = [
    rest.length > 0 && `And ${counted(rest.length, "more reason")}, with ${counted(inRest, "dead letter")}.`,
    view.isCurrent
      ? view.skipped > 0 && `The counts cover the newest ${figure(view.total - view.skipped)}.`
      : "The counts are partial while the index is being built."
  ].filter(Boolean)
  return card(
    TITLE,
    html`<div class="reasons">${table(TITLE, html`<th class="num">Count</th><th>Reason</th>`, groups.slice(0, LEADING).map(row))}
      ${notes.length > 0 && html`<p class="muted">${notes.join(" ")}</p>`}</div>`,
    html`<a href=${addressOf({ queue })}>Show all ${figure(view.total)}</a>`
  )
}
