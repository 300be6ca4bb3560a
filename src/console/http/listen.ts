import { createServer, type Server, type ServerResponse } from "node:http"
import * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeHttpServerRequest from "@effect/platform-node/NodeHttpServerRequest"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { bind, type CannotListen, KEEP_ALIVE_MS } from "../../http/bind.ts"
import { inTurn } from "../../http/in-turn.ts"

type App = Effect.Effect<HttpServerResponse, never, HttpServerRequest>

/** How long changes under way may take when the console stops. */
const FINISH_MS = 5_000

interface Listener {
  readonly port: number
  /** Answers requests until the scope closes. */
  readonly serve: (app: App) => Effect.Effect<void, never, Scope.Scope>
}

export const listen = (host: string, port: number): Effect.Effect<Listener, CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    const node = createServer({ keepAliveTimeout: KEEP_ALIVE_MS })
    return { port: yield* bind(node, "console", { host, port }), serve: (app) => serve(node, app) }
  })

const serve = (node: Server, app: App): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const fibers = yield* FiberSet.make<HttpServerResponse, never>()
    const changes = new Set<ServerResponse>()
    const handle = Effect.gen(function* () {
      const request = yield* HttpServerRequest
      if (request.method !== "POST") return yield* app
      const response = NodeHttpServerRequest.toServerResponse(request)
      changes.add(response.once("close", () => changes.delete(response)))
      // In a fiber of its own, a change runs to its end and is logged even if its client leaves.
      return yield* Fiber.join(yield* FiberSet.run(fibers, app))
    })
    // A request's span would record its query, and with it the link's token.
    const listener = yield* HttpMiddleware.withTracerDisabledWhenEffect(
      NodeHttpServer.makeHandler(Effect.onExit(Effect.interruptible(handle), endIfLeft)),
      () => true
    )
    node.on("request", inTurn(listener))
    yield* Effect.addFinalizer(() => stop(node, changes))
  })

/** The platform would wait for ever to write to a client that has left. Only a stream it interrupts, and that must begin. */
const endIfLeft = (exit: Exit.Exit<HttpServerResponse>): Effect.Effect<void, never, HttpServerRequest> =>
  Effect.map(HttpServerRequest, (request) => {
    const isStreamed = Exit.isSuccess(exit) && exit.value.body._tag === "Stream" && request.method !== "HEAD"
    const response = NodeHttpServerRequest.toServerResponse(request)
    if (response.req.socket.destroyed && !isStreamed) response.end()
  })

/** Lets changes finish, then cuts what is left: idle connections, pages and downloads. */
const stop = (node: Server, changes: ReadonlySet<ServerResponse>): Effect.Effect<void> =>
  Effect.gen(function* () {
    node.close()
    const finished = [...changes].map((response) => new Promise((resolve) => response.once("close", resolve)))
    yield* Effect.promise(() => Promise.all(finished)).pipe(Effect.timeoutOption(FINISH_MS), Effect.interruptible)
  }).pipe(Effect.ensuring(Effect.sync(() => node.closeAllConnections())))
