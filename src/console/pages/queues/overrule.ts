import * as Effect from "effect/Effect"
import { describeHeld, type Hold, overruleHolds, readHolds } from "../../../source/hold.ts"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { path } from "../../core/path.ts"
import { page, type Reply, redirect } from "../../core/reply.ts"
import { CurrentVisit, type Visit } from "../../core/request.ts"
import { csrfInput, notice, postButton } from "../../view/parts.ts"
import { findQueue, Site } from "../site/site.ts"
import { inTime } from "./deadline.ts"
import { late, type Watched } from "./watch.ts"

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
    const confirmed = body.getAll("hold")
    const call = confirmed.length === 0 ? readHolds(redis, queue) : overruleHolds(redis, queue, confirmed)
    return yield* Effect.match(inTime(call, late), {
      onSuccess: (holds) => {
        if (holds.length === 0) return redirect(back, { message: "That hold has ended, or is overruled already." })
        if (confirmed.length === 0) return confirmation(visit, queue.name, holds)
        return redirect(back, { message: `Overruled the hold. Workers dead-letter ${describeHeld(holds)}.` })
      },
      onFailure: ({ message }) =>
        redirect(back, { message: `Redis did not confirm the overrule: ${message}`, tone: "bad" })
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
      ${holds.map(({ id }) => html`<input type="hidden" name="hold" value=${id}>`)}
      <button class="danger">Overrule the hold</button><a class="button" href=${back}>Cancel</a></form>`
  ])
}
