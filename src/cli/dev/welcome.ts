import { existsSync } from "node:fs"
import { basename, delimiter, dirname, join, relative } from "node:path"
import { localUrl, redisAddress } from "../../config/address.ts"
import type { Config, IntakeConfig, QueueConfig } from "../../config/config.ts"
import { devFolder, readDevServers, type ServerName } from "../../config/dev-servers.ts"
import { escapeLine } from "../../terminal/escape.ts"
import { shellWord } from "../../terminal/shell-word.ts"

const curl =
  ({ host, port, token }: IntakeConfig) =>
  ({ name }: QueueConfig): string => {
    const url = shellWord(`${localUrl(host, port)}/queues/${encodeURIComponent(name)}`)
    const header = token === undefined ? "" : ' -H "Authorization: Bearer $MILLRACE_INTAKE_TOKEN"'
    return `  curl ${url}${header} --data-binary 'RECORD'`
  }

/** The lines that say how to put these programs on PATH. */
export const pathAdvice = (programs: ReadonlyArray<string>): ReadonlyArray<string> => {
  if (programs.length === 0) return []
  const names = programs.map((path) => basename(path)).join(" and ")
  return ["", `To use ${names}:`, `  export PATH="$PATH":${shellWord(programs.map(dirname).join(delimiter))}`]
}

/** Which servers `dev` uses, and how to push a record. `own` are those that it runs itself. */
export const welcome = (
  config: Config,
  own: ReadonlyArray<ServerName>,
  clientsOffPath: ReadonlyArray<string>,
  configFlag: string | undefined
): string => {
  const { directory, redis, postgresql, intake, queues } = config
  const urls = readDevServers(directory)
  const named = {
    redis: redisAddress(redis),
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
    ...pathAdvice(clientsOffPath),
    ...(queues.length > 0 ? ["", "To push records, in another terminal:", ...queues.map(push)] : []),
    ...(intake === undefined ? [] : ["", "Or over HTTP:", ...queues.filter((it) => it.intake).map(curl(intake))]),
    ""
  ]
    .map(escapeLine)
    .join("\n")
}
