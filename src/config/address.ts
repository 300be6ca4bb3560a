import { BlockList, isIP } from "node:net"
import type { RedisConfig } from "./config.ts"

const familyOf = (address: string): "ipv4" | "ipv6" => (isIP(address) === 6 ? "ipv6" : "ipv4")

/** Whether an address lies in one of the ranges. A name lies in none. */
export const inRanges = (ranges: ReadonlyArray<string>): ((address: string) => boolean) => {
  const list = new BlockList()
  for (const [address = "", bits] of ranges.map((range) => range.split("/"))) {
    if (bits === undefined) list.addAddress(address, familyOf(address))
    else list.addSubnet(address, Number(bits), familyOf(address))
  }
  return (address) => isIP(address) !== 0 && list.check(address, familyOf(address))
}

const isLoopbackAddress = inRanges(["127.0.0.0/8", "::1"])

// The list is slow enough to show in each request of the intake.
export const isLoopback = (host: string): boolean =>
  host === "127.0.0.1" || host.toLowerCase() === "localhost" || isLoopbackAddress(host)

/** Where a client on this machine finds a server that listens on `host`. */
export const localUrl = (host: string, port: number): string => {
  const reachable = host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host
  return `http://${isIP(reachable) === 6 ? `[${reachable}]` : reachable}:${port}`
}

/** In lower case, and without brackets or a final dot. */
export const plainName = (name: string): string => name.toLowerCase().replace(/^\[|[.\]]$/g, "")

/** The plain name in a Host header. Empty if the header is malformed. */
export const nameInHostHeader = (header: string): string =>
  plainName(/^(\[[\da-f:.]+\]|[\w.-]+)(:\d{1,5})?$/i.exec(header)?.[1] ?? "")

/** Where Redis is, for a message: the Cluster's nodes, the Sentinels, or the one server. */
export const redisAddress = ({ cluster, sentinels, host, port }: RedisConfig): string =>
  (cluster ?? sentinels)?.join(", ") ?? `${host}:${port}`
