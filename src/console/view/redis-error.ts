const CHECK = "Check that it is running, and the [redis] settings"

/** The words of Node, ioredis and the server, each with ours. */
const OUTAGES: ReadonlyArray<readonly [theirs: RegExp, ours: string]> = [
  [/ECONNREFUSED/, `nothing answers at its address. ${CHECK}`],
  [/ECONNRESET|ECONNABORTED|EPIPE|connection (is )?closed|socket disconnected/i, `the connection was lost. ${CHECK}`],
  [/ETIMEDOUT|socket timeout|timed out|^timeout|^no answer in/i, `it does not answer. ${CHECK}`],
  [/ENOTFOUND|EAI_AGAIN/, "its host name is not known. Check the [redis] settings"],
  [/E(HOST|NET)(UNREACH|DOWN)/, "its host cannot be reached. Check the network"],
  [/\b(NOAUTH|WRONGPASS)\b/, "it does not take the console's user or password. Check the [redis] settings"],
  [/^no Sentinel/, "no Sentinel names a primary. Check that the Sentinels are running"],
  [/CLUSTERDOWN|slots cache|Cluster is down/, "the Cluster is down. Check its nodes"],
  [/^LOADING /, "it is still loading its data"],
  [/^(READONLY|MASTERDOWN) /, "this server is not the primary. A failover may be under way"]
]

/** One or two whole sentences. What Redis refuses is passed on, since only it knows why. */
export const describeRedisError = ({ message }: { readonly message: string }): string => {
  const outage = OUTAGES.find(([theirs]) => theirs.test(message))?.[1]
  return outage === undefined ? `Redis failed: ${message.replace(/\.$/, "")}.` : `Redis is unavailable: ${outage}.`
}
