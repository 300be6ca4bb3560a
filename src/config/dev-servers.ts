import { readFileSync } from "node:fs"
import { join } from "node:path"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"
import type { Document } from "./document.ts"
import { isTable } from "./values.ts"
import { type Environment, postgresVariables, redisVariables } from "./variables.ts"

export type ServerName = "redis" | "postgresql"

/** What `millrace dev` leaves for the other commands: the URL of each server that it runs, or last ran. */
export interface DevServers extends Partial<Readonly<Record<ServerName, string>>> {
  /** Of `millrace dev`, while it runs. */
  readonly pid?: number
}

/** The first variable of each takes a URL. */
const variables: Readonly<Record<ServerName, readonly [string, ...Array<string>]>> = {
  redis: ["REDIS_URL", ...Object.values(redisVariables)],
  postgresql: ["DATABASE_URL", ...Object.values(postgresVariables)]
}

/** `directory` is that of the config file. */
export const devFolder = (directory: string): string => join(directory, ".millrace")

export const devServersFile = (directory: string): string => join(devFolder(directory), "servers.json")

/** The servers of which neither the file nor the environment says anything. */
export const unnamedServers = ({ table }: Document, env: Environment): ReadonlyArray<ServerName> =>
  (["redis", "postgresql"] as const).filter((name) => {
    const section = table[name] ?? {}
    return (
      isTable(section) &&
      Object.keys(section).length === 0 &&
      !variables[name].some((it) => env[it] || env[`${it}_FILE`])
    )
  })

/** Empty if `millrace dev` has never run here, or its file is not ours to read. */
export const readDevServers = (directory: string): DevServers => {
  const read = Option.liftThrowable(() => JSON.parse(readFileSync(devServersFile(directory), "utf8")))
  const { pid, redis, postgresql } = Option.getOrUndefined(read()) ?? {}
  const isUrl = (value: unknown) => Predicate.isString(value) && URL.canParse(value)
  return {
    ...(Number.isInteger(pid) && pid > 0 && { pid }),
    ...(isUrl(redis) && { redis }),
    ...(isUrl(postgresql) && { postgresql })
  }
}

export const isDevRunning = ({ pid }: { readonly pid?: number | undefined }): boolean =>
  pid !== undefined && Option.isSome(Option.liftThrowable(() => process.kill(pid, 0))())

/**
 * The environment, with the servers of `millrace dev` in the place of unnamed ones. They count even while it is stopped,
 * since the defaults might reach another project's servers.
 */
export const withDevServers = (
  document: Document,
  env: Environment
): { readonly env: Environment; readonly warnings: ReadonlyArray<string> } => {
  const servers = readDevServers(document.directory)
  const used = unnamedServers(document, env).filter((name) => servers[name] !== undefined)
  const stopped = "This project uses the servers of `millrace dev`, which is not running. Start it in another terminal"
  return {
    env: { ...env, ...Object.fromEntries(used.map((name) => [variables[name][0], servers[name]])) },
    warnings: used.length > 0 && !isDevRunning(servers) ? [stopped] : []
  }
}
