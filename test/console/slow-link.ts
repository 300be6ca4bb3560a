import { once } from "node:events"
import { createServer, request } from "node:http"
import type { AddressInfo } from "node:net"
import { onTestFinished } from "vitest"

/** A proxy before a console, which can be too slow for a user's patience. */
export const slowLink = async (target: string) => {
  let withhold: (() => void) | undefined
  const server = createServer((incoming, outgoing) => {
    const { method, headers, url } = incoming
    const origin = headers.origin && { origin: target }
    const onward = request(target + url, { method, headers: { ...headers, ...origin, host: new URL(target).host } })
    incoming.pipe(onward)
    onward.on("error", () => outgoing.destroy())
    onward.on("response", (answer) => {
      if (method !== "POST" || withhold === undefined) {
        return answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers))
      }
      answer.resume()
      withhold()
      withhold = undefined
    })
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    /** Clicks, and clicks again once the console has answered but the answer has not arrived. */
    sendTwice: async (click: () => Promise<unknown>) => {
      const answered = new Promise<void>((resolve) => {
        withhold = resolve
      })
      await Promise.all([click(), answered])
      await click()
    }
  }
}
