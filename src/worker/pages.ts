import { createServer, type IncomingMessage, type Server } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { MetricsConfig } from "../config/config.ts"

/** The metrics port cannot be opened. */
export class CannotListen extends Data.TaggedError("CannotListen")<{ readonly message: string }> {}

export interface Page {
  readonly status: number
  readonly body: string
  readonly type?: string
}

type Pages = ReadonlyMap<string, Effect.Effect<Page>>

/** Serves read-only pages by their paths, until the scope closes. */
export const servePages = (address: MetricsConfig, pages: Pages): Effect.Effect<void, CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    const run = yield* FiberSet.makeRuntime()
    const server = createServer((request, response) =>
      run(
        Effect.map(answer(request, pages), ({ status, body, type = "text/plain; charset=utf-8" }) =>
          response
            .writeHead(status, { "content-type": type, "cache-control": "no-store", allow: "GET, HEAD" })
            .end(body)
        )
      )
    )
    yield* Effect.acquireRelease(listen(server, address), () => Effect.sync(() => server.close().closeAllConnections()))
  })

const answer = ({ method, url = "" }: IncomingMessage, pages: Pages): Effect.Effect<Page> => {
  const page = pages.get(url.replace(/\?.*/s, ""))
  if (page === undefined) return Effect.succeed({ status: 404, body: `Try ${[...pages.keys()].join(", ")}\n` })
  if (method !== "GET" && method !== "HEAD") return Effect.succeed({ status: 405, body: "Use GET\n" })
  return Effect.catchAllDefect(page, (defect) =>
    Effect.as(Effect.logError(`Cannot serve ${url}`, defect), { status: 500, body: "See the log\n" })
  )
}

const listen = (server: Server, { host, port }: MetricsConfig): Effect.Effect<void, CannotListen> =>
  Effect.async((resume) => {
    // The listener stays: a later error, such as running out of file descriptors, must not end the supervisor.
    server.on("error", (error: NodeJS.ErrnoException) => {
      const why =
        error.code === "EADDRINUSE"
          ? "the port is in use. Stop what holds it, or change metrics.port"
          : `${error.message}. Check metrics.host and metrics.port`
      resume(new CannotListen({ message: `Cannot serve metrics on ${host}, port ${port}: ${why}` }))
    })
    server.listen(port, host, () => resume(Effect.void))
  })
