import { randomUUID } from "node:crypto"
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Scope from "effect/Scope"
import { type BoundHandler, bindHandler } from "../batch/bound-handler.ts"
import type { Config } from "../config/config.ts"
import type { Shared } from "../handler/handler.ts"
import type { LoadedHandler } from "../handler/load/all.ts"
import type { HandlerNotLoaded } from "../handler/load/load.ts"
import type { CannotListen } from "../http/bind.ts"
import { describeError } from "../postgres/failure.ts"
import { openRedis } from "../redis/connection.ts"
import { Database } from "../transaction/database.ts"
import type { Page } from "./core/page.ts"
import { PageError } from "./core/reply.ts"
import type { CurrentVisit } from "./core/request.ts"
import type { OpenConsole } from "./http/app.ts"
import { type PasswordNeeded, type Served, type ServeOptions, serveOpened } from "./http/server.ts"
import { loadAdmin, mergeModels } from "./load.ts"
import { openOnce } from "./once/once.ts"
import { listPages } from "./pages/data/list-pages.ts"
import { rowPages } from "./pages/data/row-pages.ts"
import { type LetterIndexes, letterLayer } from "./pages/letters/indexes.ts"
import { letterPages } from "./pages/letters/pages.ts"
import { queuePages } from "./pages/queues/pages.ts"
import { type Watch, watchLayer } from "./pages/queues/watch.ts"
import { scheduledPages } from "./pages/scheduled/pages.ts"
import { renderDocument } from "./pages/site/layout.ts"
import { answer, ownRoutes, type Route } from "./pages/site/route.ts"
import { Site } from "./pages/site/site.ts"
import { tryPages } from "./pages/try/pages.ts"

type Needs = Site | CurrentVisit | Shared | Watch | LetterIndexes

export const builtInPages: ReadonlyArray<Page<Needs>> = [
  ...queuePages,
  ...scheduledPages,
  ...letterPages,
  ...tryPages,
  ...listPages,
  ...rowPages
]

/** Neither server need be up. */
export const openConsole = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>
): Effect.Effect<OpenConsole, HandlerNotLoaded, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const site = yield* openSite(config, handlers)
    const services = Context.add(yield* Effect.context<Shared>(), Site, site).pipe(Context.omit(Scope.Scope))
    const context = Context.merge(
      services,
      yield* Effect.provide(Layer.build(Layer.merge(watchLayer, letterLayer)), services)
    )
    const routes: ReadonlyArray<Route<Needs>> = [
      ...builtInPages.map((page) => ({ page, base: "" })),
      ...site.queues.flatMap(ownRoutes)
    ]
    const once = yield* openOnce((yield* Database).server)
    return {
      answer: (visit) => Effect.provide(once(visit, answer(routes, { ...visit, pageId: randomUUID() })), context),
      render: (document, visit, messages) => renderDocument(document, visit && { visit, site }, messages)
    }
  })

/** Serves the console until the scope closes. Port 0 picks a free one. */
export const serveConsole = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>,
  options: ServeOptions = {}
): Effect.Effect<Served, CannotListen | PasswordNeeded | HandlerNotLoaded, Shared | Scope.Scope> =>
  Effect.flatMap(openConsole(config, handlers), (pages) => serveOpened(config, pages, options))

const openSite = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>
): Effect.Effect<Site["Type"], HandlerNotLoaded, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const admins = yield* Effect.forEach(handlers, loadAdmin)
    const queues = yield* Effect.forEach(handlers, (loaded, index) =>
      Effect.map(runnerOnDemand(loaded, config), (bound) => ({ ...loaded, bound, pages: admins[index]?.pages ?? [] }))
    )
    return { config, redis: yield* openRedis(config.redis), queues, models: mergeModels(admins) }
  })

/** A `layer` may need a server that is down, which must not keep the console from starting. */
const runnerOnDemand = (
  { handler, queue }: LoadedHandler,
  { queues }: Config
): Effect.Effect<Effect.Effect<BoundHandler, PageError>, never, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const context = yield* Effect.context<Shared | Scope.Scope>()
    const oneAtATime = yield* Effect.makeSemaphore(1)
    let built: BoundHandler | undefined
    const build = Effect.gen(function* () {
      const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
      built = yield* Effect.onError(Scope.extend(bindHandler(handler, queue, { queues }), scope), () =>
        Scope.close(scope, Exit.void)
      )
      return built
    }).pipe(
      // The services outlive the request that first needs them, and must see nothing of it.
      Effect.mapInputContext((_: Context.Context<never>) => context),
      Effect.catchAllCause((cause) => {
        const message = `The layer of queue "${queue.name}" failed: ${describeError(Cause.squash(cause))}`
        return new PageError({ status: 503, message })
      })
    )
    return oneAtATime.withPermits(1)(Effect.suspend(() => (built === undefined ? build : Effect.succeed(built))))
  })
