import { createServer, type IncomingMessage } from "node:http"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { MetricsConfig } from "../config/config.ts"
import { bind, type CannotListen } from "../http/bind.ts"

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
    yield* bind(server, "metrics", address)
    yield* Effect.addFinalizer(() => Effect.sync(() => server.close().closeAllConnections()))
  })

const answer = ({ method, url = "" }: IncomingMessage, pages: Pages): Effect.Effect<Page> => {
  const page = pages.get(url.replace(/\?.*/s, ""))
  if (page === undefined) return Effect.succeed({ status: 404, body: `Try ${[...pages.keys()].join(", ")}\n` })
  if (method !== "GET" && method !== "HEAD") return Effect.succeed({ status: 405, body: "Use GET\n" })
  return Effect.catchAllDefect(page, (defect) =>
    Effect.as(Effect.logError(`Cannot serve ${url}`, defect), { status: 500, body: "See the log\n" })
  )
}
