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
import { describeError } from "../postgres/failure.ts"
import { openRedis } from "../redis/connection.ts"
import { listPages } from "./data/list-pages.ts"
import { rowPages } from "./data/row-pages.ts"
import { type LetterIndexes, letterLayer } from "./letters/indexes.ts"
import { letterPages } from "./letters/pages.ts"
import { loadAdmin, mergeModels } from "./load.ts"
import type { Page } from "./page.ts"
import { queuePages } from "./queues/pages.ts"
import { type Watch, watchLayer } from "./queues/watch.ts"
import { type Document, type Message, PageError, type Reply } from "./reply.ts"
import type { CurrentVisit, Visit } from "./request.ts"
import { answer, ownRoutes, type Route } from "./route.ts"
import { Site } from "./site.ts"
import { tryPages } from "./try/pages.ts"
import { renderDocument } from "./view/layout.ts"

/** The console without its HTTP server and its sign-in. */
export interface OpenConsole {
  readonly answer: (visit: Visit) => Effect.Effect<Reply>
  /** Without a visit there is no menu, as on the sign-in page. */
  readonly render: (document: Document, visit: Visit | undefined, messages: ReadonlyArray<Message>) => string
}

type Needs = Site | CurrentVisit | Shared | Watch | LetterIndexes

export const builtInPages: ReadonlyArray<Page<Needs>> = [
  ...queuePages,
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
    return {
      answer: (visit) => Effect.provide(answer(routes, visit), context),
      render: (document, visit, messages) => renderDocument(document, visit && { visit, site }, messages)
    }
  })

const openSite = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>
): Effect.Effect<Site["Type"], HandlerNotLoaded, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const admins = yield* Effect.forEach(handlers, loadAdmin)
    const queues = yield* Effect.forEach(handlers, (loaded, index) =>
      Effect.map(runnerOnDemand(loaded), (bound) => ({ ...loaded, bound, pages: admins[index]?.pages ?? [] }))
    )
    return { config, redis: yield* openRedis(config.redis), queues, models: mergeModels(admins) }
  })

/** A `layer` may need a server that is down, which must not keep the console from starting. */
const runnerOnDemand = ({
  handler,
  queue
}: LoadedHandler): Effect.Effect<Effect.Effect<BoundHandler, PageError>, never, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const context = yield* Effect.context<Shared | Scope.Scope>()
    const oneAtATime = yield* Effect.makeSemaphore(1)
    let built: BoundHandler | undefined
    const build = Effect.gen(function* () {
      const scope = yield* Scope.fork(yield* Effect.scope, { _tag: "Sequential" })
      built = yield* Effect.onError(Scope.extend(bindHandler(handler, queue), scope), () =>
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
