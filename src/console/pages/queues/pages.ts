import * as Effect from "effect/Effect"
import { type Content, type Html, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { path, withQuery } from "../../core/path.ts"
import { page, redirect } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import type { LetterIndexes } from "../letters/indexes.ts"
import { visibleTo } from "../site/model.ts"
import { findQueue, Site } from "../site/site.ts"
import { detail } from "./detail.ts"
import { overruleButton, overrulePage } from "./overrule.ts"
import { overview } from "./overview.ts"
import { alerts, pauseButton, stateBadge } from "./panels.ts"
import { reasonsCard } from "./reasons.ts"
import { Watch } from "./watch.ts"

const live = (
  content: Content
): Html => html`<p class="without-script muted">Scripts are off, so reload the page for newer figures.</p>
    <div id="watch" class="watch" data-live>${content}</div>`

const overviewPage = Page.get("/", () =>
  Effect.gen(function* () {
    const [site, visit, watch] = yield* Effect.all([Site, CurrentVisit, Watch])
    const queues = yield* Effect.forEach(site.queues, ({ queue }) => watch.look(queue), { concurrency: "unbounded" })
    return page("Queues", live([alerts(queues, yield* watch.database), overview(visit, queues, yield* watch.history)]))
  })
)

const queuePage = Page.get("/queues/:queue", ({ params }) =>
  Effect.gen(function* () {
    const [site, visit, watch] = yield* Effect.all([Site, CurrentVisit, Watch])
    const { queue, handler } = yield* findQueue(params.queue)
    const watched = yield* watch.look(queue)
    // A model that several handlers share is listed under only one of their queues.
    const owned: ReadonlyArray<unknown> = Object.values(handler.models ?? {})
    const models = visibleTo(visit.user, site.models).filter(
      (it) => it.queue === queue.name || owned.includes(it.relation)
    )
    const actions = html`<div id="queue-actions" class="queue-actions" data-live>${stateBadge(watched)}
      <a class="button" href=${path`/queues/${queue.name}/scheduled`}>Scheduled</a>
      <a class="button" href=${path`/dead-letters/${queue.name}`}>Dead letters</a>
      <a class="button" href=${withQuery("/try", { queue: queue.name })}>Try a record</a>
      ${yield* overruleButton(visit, watched)}${pauseButton(visit, watched, "queue")}</div>`
    return page(
      { title: queue.name, crumbs: [{ label: "Queues", href: "/" }], actions },
      live([alerts([watched], yield* watch.database), detail(watched, yield* reasonsCard(watched), models)])
    )
  })
)

const switchPage = (verb: "pause" | "resume") =>
  Page.post(`/queues/:queue/${verb}`, ({ params, body }) =>
    Effect.gen(function* () {
      const { queue } = yield* findQueue(params.queue)
      const watch = yield* Watch
      const back = body.get("from") === "queue" ? path`/queues/${queue.name}` : "/"
      const name = `"${queue.name}"`
      const [done, needless] =
        verb === "pause"
          ? [`Paused ${name}. Records in flight will finish.`, "was already paused"]
          : [`Resumed ${name}.`, "was not paused"]
      return yield* Effect.match(watch.setPaused(queue, verb === "pause"), {
        onSuccess: (changed) =>
          redirect(
            back,
            changed ? { message: done } : { message: `Nothing was changed: ${name} ${needless}.`, tone: "bad" }
          ),
        onFailure: (error) => {
          const what = error.inDoubt ? `Redis did not confirm that ${name} is ${verb}d` : `Cannot ${verb} ${name}`
          return redirect(back, { message: `${what}. ${describeRedisError(error)}`, tone: "bad" })
        }
      })
    })
  )

export const queuePages: ReadonlyArray<Page.Page<Site | CurrentVisit | Watch | LetterIndexes>> = [
  overviewPage,
  queuePage,
  switchPage("pause"),
  switchPage("resume"),
  overrulePage
]
