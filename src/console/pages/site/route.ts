import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Page } from "../../core/page.ts"
import { matchPath, path } from "../../core/path.ts"
import { PageError, type Reply } from "../../core/reply.ts"
import { CurrentVisit, isInGroup, ONCE_FIELD, type Visit } from "../../core/request.ts"
import { problemPage } from "./problem.ts"
import type { SiteQueue } from "./site.ts"

/** A page at its place in the console. */
export interface Route<R> {
  readonly page: Page<R>
  readonly base: string
}

export const pagesBase = (queue: string): string => path`/pages/${queue}`

/** A handler's own pages, with its services. */
export const ownRoutes = ({ queue, pages, bound }: SiteQueue): ReadonlyArray<Route<CurrentVisit>> =>
  pages.map((page) => {
    const run: Page<CurrentVisit>["run"] = (params, base) =>
      Effect.flatMap(bound, ({ context }) => Effect.provide(page.run(params, base), context))
    return { page: { ...page, run }, base: pagesBase(queue.name) }
  })

/** Answers with the first route that fits. Every change passes here, so this guards and logs them all. */
export const answer = <R>(
  routes: ReadonlyArray<Route<R>>,
  visit: Visit
): Effect.Effect<Reply, never, Exclude<R, CurrentVisit>> =>
  Effect.suspend(() => dispatch(routes, visit)).pipe(
    Effect.provideService(CurrentVisit, { ...visit, body: withoutOnce(visit.body) }),
    Effect.catchAllCause((cause) => (Cause.isInterruptedOnly(cause) ? Effect.interrupt : problemPage(cause, visit))),
    Effect.tap((reply) => (visit.method === "POST" ? logChange(visit, reply) : Effect.void)),
    // A browser that leaves must not cut a change short, nor keep it out of the log.
    visit.method === "POST" ? Effect.uninterruptible : Effect.interruptible,
    Effect.annotateLogs("user", visit.user.name)
  )

/** A page may refuse fields that it does not know. */
const withoutOnce = (body: URLSearchParams): URLSearchParams =>
  new URLSearchParams([...body].filter(([name]) => name !== ONCE_FIELD))

const dispatch = <R>(routes: ReadonlyArray<Route<R>>, visit: Visit): Effect.Effect<Reply, unknown, R> => {
  const refuse = (status: number, message: string) => Effect.fail(new PageError({ status, message }))
  const fitting = routes.flatMap(({ page, base }) => {
    const params = matchPath(base + page.pattern, visit.path)
    return params === undefined ? [] : [{ page, base, params }]
  })
  if (fitting.length === 0) return refuse(404, "There is no page at this address.")
  const found = fitting.find(({ page }) => page.method === visit.method)
  if (found === undefined) return refuse(405, `This address does not take a ${visit.method}.`)
  const { page, base, params } = found
  if (!isInGroup(visit.user, page.group)) {
    return refuse(403, `This page is for the group "${page.group}", which you are not in.`)
  }
  if (page.method === "POST" && visit.user.readOnly) return refuse(403, "You are signed in as a read-only user.")
  // A page's own timeouts and races must still work.
  return Effect.filterOrDieMessage(
    Effect.flatMap(Effect.forkDaemon(Effect.interruptible(page.run(params, base))), (fiber) =>
      Effect.onInterrupt(fiber, () => fiber.interruptAsFork(fiber.id()))
    ),
    isReply,
    "The page must answer with Reply.page, Reply.json, Reply.redirect or Reply.download"
  )
}

const isReply = (value: Reply): boolean =>
  ["Document", "Json", "Redirect", "Download"].some((tag) => Predicate.isTagged(value, tag))

const logChange = (visit: Visit, reply: Reply): Effect.Effect<void> => {
  const status = "status" in reply ? (reply.status ?? 200) : 200
  const outcome = reply._tag === "Redirect" ? (reply.message?.text ?? "done") : `status ${status}`
  return Effect.logInfo(`POST ${visit.path}: ${outcome}`)
}
