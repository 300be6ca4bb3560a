import * as Effect from "effect/Effect"
import { command } from "../../../redis/connection.ts"
import { queueKeys } from "../../../redis/keys.ts"
import { html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { page, redirect } from "../../core/reply.ts"
import { card, empty, figure, table } from "../../view/parts.ts"
import { Site } from "../site/site.ts"
import { actionPages } from "./actions.ts"
import { editPages } from "./edit.ts"
import type { LetterPage } from "./indexes.ts"
import { bytesPage, letterPage } from "./letter.ts"
import { listPage } from "./list.ts"
import { addressOf } from "./listing.ts"

const queuesPage: LetterPage = Page.get("/dead-letters", () =>
  Effect.gen(function* () {
    const { redis, queues } = yield* Site
    const [first, ...others] = queues
    if (first === undefined) return page("Dead letters", card("", empty("No queue is configured")))
    if (others.length === 0) return redirect(addressOf({ queue: first.queue.name }))
    const rows = yield* Effect.forEach(
      queues,
      ({ queue }) =>
        command(redis, () => redis.llen(queueKeys(queue, redis.isCluster).errors)).pipe(
          Effect.map((count) =>
            count > 0 ? html`<strong>${figure(count)}</strong>` : html`<span class="muted">0</span>`
          ),
          // One queue's bad key must not hide the others.
          Effect.catchIf(
            ({ badKey }) => badKey,
            ({ message }) => Effect.succeed(message)
          ),
          Effect.map(
            (count) =>
              html`<tr><td class="name"><a href=${addressOf({ queue: queue.name })}>${queue.name}</a></td>
                <td class="num">${count}</td></tr>`
          )
        ),
      { concurrency: "unbounded" }
    )
    const counts = table("Queues", html`<th>Queue</th><th class="num">Dead letters</th>`, rows)
    return page("Dead letters", html`<div id="letter-counts" data-live>${card("", counts)}</div>`)
  })
)

export const letterPages: ReadonlyArray<LetterPage> = [
  queuesPage,
  listPage,
  letterPage,
  bytesPage,
  ...editPages,
  ...actionPages
]
