import { createServer, type RequestListener, type Server, type ServerResponse } from "node:http"
import type { Socket } from "node:net"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { IntakeConfig } from "../../config/config.ts"
import { bind, type CannotListen, KEEP_ALIVE_MS } from "../../http/bind.ts"
import { inTurn } from "../../http/in-turn.ts"
import { PATIENCE_SECONDS } from "./body.ts"

export interface Listening {
  readonly port: number
  /** Takes no more connections, and returns once the requests in hand are answered. */
  readonly drain: Effect.Effect<void>
}

/** Answers requests until the scope closes, which cuts every connection. */
export const listen = (
  { host, port, timeoutSeconds }: IntakeConfig,
  handle: RequestListener
): Effect.Effect<Listening, CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    const headersTimeout = Math.ceil(Math.min(PATIENCE_SECONDS, timeoutSeconds) * 1000)
    const node = createServer({
      headersTimeout,
      connectionsCheckingInterval: Math.ceil(headersTimeout / 10),
      // A body is timed as it is read, so that the refusal can say why.
      requestTimeout: 0,
      keepAliveTimeout: KEEP_ALIVE_MS
    })
    const { track, drain } = makeDrain(node)
    const onRequest = inTurn((request, response) => {
      track(request.socket, response)
      handle(request, response)
    })
    // Without the second, Node would ask for the body before the token and the length are checked.
    node.on("request", onRequest).on("checkContinue", onRequest)
    const bound = yield* bind(node, "intake", { host, port })
    yield* Effect.addFinalizer(() => Effect.sync(() => node.close().closeAllConnections()))
    return { port: bound, drain }
  })

interface Drain extends Pick<Listening, "drain"> {
  readonly track: (socket: Socket, response: ServerResponse) => void
}

const makeDrain = (node: Server): Drain => {
  // By connection, since a set that changed with each request would keep them all from dying young.
  const latest = new Map<Socket, ServerResponse | undefined>()
  node.on("connection", (socket) =>
    latest.set(
      socket.on("close", () => latest.delete(socket)),
      undefined
    )
  )
  return {
    track: (socket, response) => void latest.set(socket, response),
    drain: Effect.async((resume) => {
      node.close(() => resume(Effect.void))
      for (const [socket, response] of latest) {
        if (response === undefined || response.writableEnded) socket.destroySoon()
        // Only a refusal has its headers out before its end, and it closes its connection too.
        else if (!response.headersSent) response.setHeader("connection", "close")
      }
    })
  }
}
