import * as Effect from "effect/Effect"
import type { User } from "../console/core/request.ts"
import { loadAdmin } from "../console/load.ts"
import { renderDocument } from "../console/pages/site/layout.ts"
import { answer, ownRoutes, pagesBase } from "../console/pages/site/route.ts"
import type { Handler, Models } from "../handler/handler.ts"
import { type Aftermath, checkStage, onStage, type StageOptions } from "./stage.ts"
import { type Answer, type Fields, makeVisit, readReply } from "./visit.ts"

/** How `testPage` asks. `S` is the services of the handler's `layer`. */
export interface TestPageOptions<S = never> extends StageOptions<S> {
  /** Makes it a POST of these fields. No CSRF token is needed. */
  readonly form?: Fields
  /** Default: "admin", whom no group shuts out. */
  readonly user?: Partial<User>
  /** The session's values, such as those of an earlier result. */
  readonly session?: Readonly<Record<string, string>>
}

/** What a page answered, and what it left behind. */
export interface TestPageResult<M extends Models = Models> extends Answer, Aftermath<M> {
  readonly session: Record<string, string>
}

/**
 * Asks one of the pages in a handler's `admin`, against a throwaway database and with no browser, server or Redis.
 * `address` is the page's own path with any query, or a link or redirect that an earlier page gave.
 */
export const testPage = async <A, E, S, M extends Models>(
  handler: Handler<A, E, S, M>,
  address: string,
  options: TestPageOptions<NoInfer<S>> = {}
): Promise<TestPageResult<M>> => {
  checkStage("testPage", handler, options, ["form", "user", "session"])
  if (!/^\/(?!\/)/.test(address)) throw new TypeError('testPage needs the page\'s path, such as "/report?days=7"')
  const session = new Map(Object.entries(options.session ?? {}))
  return onStage(handler, options, (bound) =>
    Effect.gen(function* () {
      const loaded = { handler: bound.handler, queue: bound.queue, file: "the handler" }
      const routes = ownRoutes({ ...loaded, pages: (yield* loadAdmin(loaded)).pages, bound: Effect.succeed(bound) })
      const base = pagesBase(bound.queue.name)
      const isWhole = address.startsWith(base) && /^([/?]|$)/.test(address.slice(base.length))
      const visit = makeVisit(isWhole ? address : base + address, options.form, options.user, session)
      const result = yield* readReply(yield* answer(routes, visit), (it) => renderDocument(it, undefined, []))
      return { ...result, session: Object.fromEntries(session) }
    })
  )
}
