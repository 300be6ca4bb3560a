import { BlockList, isIP } from "node:net"
import { hostname } from "node:os"
import type { ConsoleConfig } from "../../config/config.ts"

const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4")

/** Whether an address lies in one of the ranges. A name lies in none. */
const inRanges = (ranges: ReadonlyArray<string>): ((address: string) => boolean) => {
  const list = new BlockList()
  for (const [address = "", bits] of ranges.map((range) => range.split("/"))) {
    if (bits === undefined) list.addAddress(address, familyOf(address))
    else list.addSubnet(address, Number(bits), familyOf(address))
  }
  return (address) => isIP(address) !== 0 && list.check(address, familyOf(address))
}

const isLoopbackAddress = inRanges(["127.0.0.0/8", "::1"])

export const isLoopback = (host: string): boolean => host.toLowerCase() === "localhost" || isLoopbackAddress(host)

/** Where a browser on this machine finds the console. */
export const localUrl = (host: string, port: number): string => {
  const reachable = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host
  return `http://${isIP(reachable) === 6 ? `[${reachable}]` : reachable}:${port}`
}

/**
 * Checks a Host header, so that another site cannot reach the console by pointing a name of its own at it. That takes
 * a name, so an address is harmless. Any port passes, as tunnels and containers change it.
 */
export const makeHostCheck = (config: ConsoleConfig): ((header: string) => boolean) => {
  const exposed = !isLoopback(config.host)
  const plain = (name: string): string => name.toLowerCase().replace(/^\[|[.\]]$/g, "")
  const publicNames = config.url === undefined ? [] : [new URL(config.url).hostname]
  const names = [config.host, ...config.allowedHosts, ...publicNames, ...(exposed ? [hostname()] : [])].map(plain)
  return (header) => {
    const name = plain(/^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i.exec(header)?.[1] ?? "")
    return isLoopback(name) || names.includes(name) || (exposed && isIP(name) !== 0)
  }
}

/** Finds the client: the last address before the trusted proxies. What stands further left, anyone can write. */
export const makeClientFinder = (config: ConsoleConfig): ((peer: string, forwardedFor?: string) => string) => {
  const isProxy = inRanges(config.trustedProxies)
  return (peer, forwardedFor = "") => {
    let client = peer
    for (const hop of forwardedFor.split(",").reverse()) {
      // Some proxies add the client's port.
      const address = hop.trim().replace(/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/, "$1$2")
      if (!isProxy(client) || isIP(address) === 0) break
      client = address
    }
    return client.replace(/^::ffff:(?=\d+\.)|%.*/gi, "")
  }
}

/** What one client can be taken to hold: an IPv4 address, or a whole IPv6 /64. */
export const networkOf = (address: string): string => {
  if (isIP(address) !== 6) return address
  const [head = [], tail = []] = address.split("::").map((half) => half.split(":").filter((group) => group !== ""))
  const groups = [...head, ...Array.from({ length: 8 - head.length - tail.length }, () => "0"), ...tail]
  return String(groups.slice(0, 4).map((group) => Number.parseInt(group, 16)))
}
