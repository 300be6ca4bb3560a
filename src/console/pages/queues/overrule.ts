import * as Effect from "effect/Effect"
import { inTime } from "../../../http/deadline.ts"
import { describeHeld, type Hold, overruleHolds, readHolds } from "../../../source/hold.ts"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { path } from "../../core/path.ts"
import { page, type Reply, redirect } from "../../core/reply.ts"
import { CurrentVisit, type Visit } from "../../core/request.ts"
import { csrfInput, hiddenInput, notice, postButton } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { findQueue, Site } from "../site/site.ts"
import { late, type Watched } from "./watch.ts"

const ENDED = "Nothing was changed: that hold has ended, or is overruled already."

/** Shown only for a hold that can be overruled, unlike one for a lock or a model's missing table. */
export const overruleButton = (visit: Visit, { queue, status }: Watched): Effect.Effect<Content, never, Site> =>
  Effect.gen(function* () {
    if (!status?.cause) return undefined
    const holds = yield* Effect.orElseSucceed(inTime(readHolds((yield* Site).redis, queue), late), () => [])
    return holds.length > 0 && postButton(visit, path`/queues/${queue.name}/overrule`, "Overrule", { look: "danger" })
  })

/** Asks first, and then overrules only the holds that it showed. */
export const overrulePage: Page.Page<Site | CurrentVisit> = Page.post("/queues/:queue/overrule", ({ params, body }) =>
  Effect.gen(function* () {
    const { queue } = yield* findQueue(params.queue)
    const [{ redis }, visit] = yield* Effect.all([Site, CurrentVisit])
    const back = path`/queues/${queue.name}`
    const refuse = (message: string): Reply => redirect(back, { message, tone: "bad" })
    const confirmed = body.getAll("hold")
    if (confirmed.length === 0) {
      return yield* Effect.match(inTime(readHolds(redis, queue), late), {
        onSuccess: (holds) => (holds.length === 0 ? refuse(ENDED) : confirmation(visit, queue.name, holds)),
        onFailure: (error) => refuse(`Nothing was changed, as the hold cannot be read. ${describeRedisError(error)}`)
      })
    }
    return yield* Effect.match(inTime(overruleHolds(redis, queue, confirmed), late), {
      onSuccess: (holds) => {
        if (holds.length === 0) return refuse(ENDED)
        const rest =
          holds.length < new Set(confirmed).size ? " The rest of it had ended, or was overruled already." : ""
        return redirect(back, { message: `Overruled the hold. Workers dead-letter ${describeHeld(holds)}.${rest}` })
      },
      onFailure: (error) =>
        refuse(
          `${error.inDoubt ? "Redis did not confirm the overrule" : "Cannot overrule the hold"}. ${describeRedisError(error)}`
        )
    })
  })
)

const confirmation = (visit: Visit, queue: string, holds: ReadonlyArray<Hold>): Reply => {
  const back = path`/queues/${queue}`
  const crumbs = [
    { label: "Queues", href: "/" },
    { label: queue, href: back }
  ]
  return page({ title: `Dead-letter ${describeHeld(holds)}?`, crumbs }, [
    [...new Set(holds.map(({ cause }) => cause))].map((cause) => notice("bad", cause)),
    html`<p>Nothing shows yet that the records are at fault. If the deployment is, mend it, and the queue drains by
      itself. Only claimed records that fail in this way become dead letters, and those can be replayed.</p>`,
    html`<form method="post" action=${path`/queues/${queue}/overrule`} class="toolbar">${csrfInput(visit)}
      ${holds.map(({ id }) => hiddenInput("hold", id))}
      <button class="danger">Overrule the hold</button><a class="button" href=${back}>Cancel</a></form>`
  ])
}
