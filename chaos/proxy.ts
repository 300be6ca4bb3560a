import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Moment, Reader } from "./moments.ts"

/** Is told of a moment before its bytes are passed on. If it calls `cut`, they never are. */
export type Watcher = (moment: Moment, cut: () => void) => void

export interface FaultProxy {
  /** The server's URL, through the proxy. */
  readonly url: string
  readonly cutAll: () => void
}

/** A TCP proxy on loopback, in front of one of this run's own servers. */
export const startProxy = (
  server: { readonly url: string; readonly host: string; readonly port: number },
  makeReader: () => Reader,
  watch: Watcher
): Effect.Effect<FaultProxy, never, Scope.Scope> =>
  Effect.gen(function* () {
    const cuts = new Set<() => void>()
    const cutAll = () => {
      for (const cut of cuts) cut()
    }
    const listener = createServer((client) => {
      const upstream = connect(server.port, server.host)
      const cut = () => {
        client.destroy()
        upstream.destroy()
        cuts.delete(cut)
      }
      cuts.add(cut)
      const relay = (from: Socket, to: Socket, read: Reader["request"]) => {
        from.setNoDelay().on("error", cut).on("close", cut)
        from.on("data", (chunk) => {
          const moment = read(chunk.toString("latin1"))
          if (moment !== undefined) watch(moment, cut)
          if (!to.destroyed) to.write(chunk)
        })
      }
      const reader = makeReader()
      relay(client, upstream, reader.request)
      relay(upstream, client, reader.reply)
    })
    yield* Effect.acquireRelease(
      Effect.promise(() => once(listener.listen(0, server.host), "listening")),
      () => Effect.sync(() => listener.close(() => {})).pipe(Effect.andThen(cutAll))
    )
    const url = new URL(server.url)
    // A TCP server's address is never a path.
    url.port = String((listener.address() as AddressInfo).port)
    return { url: url.href, cutAll }
  })
