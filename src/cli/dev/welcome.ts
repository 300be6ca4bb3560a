import { existsSync } from "node:fs"
import { join, relative } from "node:path"
import type { Config, QueueConfig } from "../../config/config.ts"
import { devFolder, readDevServers, type ServerName } from "../../config/dev-servers.ts"
import { escapeLine } from "../../terminal/escape.ts"

const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`

/** Which servers `dev` uses, and how to push a record. `own` are those that it runs itself. */
export const welcome = (config: Config, own: ReadonlyArray<ServerName>, configFlag: string | undefined): string => {
  const { directory, redis, postgresql, queues } = config
  const urls = readDevServers(directory)
  const named = {
    redis: (redis.cluster ?? redis.sentinels)?.join(", ") ?? `${redis.host}:${redis.port}`,
    postgresql: `${postgresql.host}:${postgresql.port}, database ${postgresql.database}`
  }
  const server = (name: ServerName) => (own.includes(name) ? urls[name] : `${named[name]} (your own server)`)
  const push = ({ name }: QueueConfig) => {
    const command = `npx millrace ${configFlag === undefined ? "" : `-c ${shellWord(configFlag)} `}push ${shellWord(name)}`
    const sample = join(directory, "samples", `${name}.jsonl`)
    return `  ${existsSync(sample) ? `${command} ${shellWord(relative(".", sample))}` : `echo 'RECORD' | ${command}`}`
  }
  return [
    `Redis       ${server("redis")}`,
    `PostgreSQL  ${server("postgresql")}`,
    ...(own.length > 0 ? [`Data        ${relative(".", devFolder(directory))}`] : []),
    ...(queues.length > 0 ? ["", "To push records, in another terminal:", ...queues.map(push)] : []),
    ""
  ]
    .map(escapeLine)
    .join("\n")
}
