import { type AddressInfo, connect, createServer, type Socket } from "node:net"
import { onTestFinished } from "vitest"

/** What to do with a link after a chunk from its client has been passed on. */
type Fault = "cut before the reply" | "go silent" | undefined

/** A TCP proxy on loopback, in front of one of the test's own servers. */
export const faultProxy = async <Server extends { url: string; config: { port: number } }>(server: Server) => {
  const links = new Set<{ cut: () => void; silent: boolean }>()
  const state = { refusing: false, silent: false, onRequest: (_text: string, _link: object): Fault => undefined }
  const listener = createServer((client: Socket) => {
    if (state.refusing) return void client.resetAndDestroy()
    const upstream = connect(server.config.port, "127.0.0.1")
    const link = {
      silent: state.silent,
      cut: () => {
        client.destroy()
        upstream.destroy()
        links.delete(link)
      }
    }
    let cutAtReply = false
    links.add(link)
    for (const socket of [client, upstream]) {
      // A silent link passes on nothing, not even that one end has closed.
      socket
        .setNoDelay()
        .on("error", () => {})
        .on("close", () => link.silent || link.cut())
    }
    client.on("data", (chunk) => {
      if (link.silent) return
      upstream.write(chunk)
      const fault = state.onRequest(chunk.toString("latin1"), link)
      cutAtReply ||= fault === "cut before the reply"
      link.silent ||= fault === "go silent"
    })
    upstream.on("data", (chunk) => (cutAtReply ? link.cut() : link.silent || client.write(chunk)))
  })
  await new Promise<void>((listening) => listener.listen(0, "127.0.0.1", listening))
  const cutAll = () => {
    for (const link of links) link.cut()
  }
  onTestFinished(() => {
    listener.close()
    cutAll()
  })
  const { port } = listener.address() as AddressInfo
  return {
    /** The same server, reached through the proxy. */
    server: {
      ...server,
      url: server.url.replace(`:${server.config.port}`, `:${port}`),
      config: { ...server.config, port }
    },
    state,
    cutAll,
    /** The links that are open now drop all traffic from here on. */
    silenceAll: () => {
      for (const link of links) link.silent = true
    },
    /** Applies a fault to the first request that matches. The promise resolves when that has happened. */
    once: (pattern: RegExp, fault: Fault) =>
      new Promise<void>((happened) => {
        state.onRequest = (text) => {
          if (!pattern.test(text)) return undefined
          state.onRequest = () => undefined
          happened()
          return fault
        }
      })
  }
}
