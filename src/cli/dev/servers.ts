import { mkdirSync, renameSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import {
  type DevServers,
  devFolder,
  devServersFile,
  isDevRunning,
  readDevServers,
  type ServerName
} from "../../config/dev-servers.ts"
import { attempt, EmbeddedError } from "../../embedded/error.ts"
import { startPostgres } from "../../embedded/postgres.ts"
import { startRedis } from "../../embedded/redis.ts"
import { isPortTaken, type Server, type ServerOptions } from "../../embedded/server.ts"

const starters: Readonly<
  Record<ServerName, (options: ServerOptions) => Effect.Effect<Server, EmbeddedError, Scope.Scope>>
> = {
  redis: startRedis,
  postgresql: startPostgres
}

/** Starts those of the project's own servers that are not running yet. */
export type StartServers = (names: ReadonlyArray<ServerName>) => Effect.Effect<void, EmbeddedError>

/** The servers keep their data beside the config file, and run until the scope closes. */
export const makeServers = (directory: string): Effect.Effect<StartServers, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const { pid: otherPid, ...urls } = readDevServers(directory)
    const started = new Set<ServerName>()
    yield* Effect.addFinalizer(() => (started.size > 0 ? Effect.ignore(publish(directory, urls)) : Effect.void))

    const start = Effect.fnUntraced(function* (name: ServerName) {
      yield* makeFolder(directory)
      const options = { directory: join(devFolder(directory), name) }
      const lastUrl = urls[name]
      // The last port if it is free, so that a producer or a database client that was set up with it still works.
      const { url } = yield* Effect.catchIf(
        starters[name]({ ...options, ...(lastUrl !== undefined && { port: Number(new URL(lastUrl).port) }) }),
        isPortTaken,
        () => starters[name](options)
      )
      // Without a user's name, redis-cli takes the URL's password for one.
      urls[name] = url.replace("redis://:", "redis://default:")
      started.add(name)
      yield* publish(directory, { ...urls, pid: process.pid })
    })

    // A pid may be reused, so it only explains a server's own refusal to share its folder.
    const explain = (error: EmbeddedError) =>
      otherPid !== process.pid && isDevRunning({ pid: otherPid })
        ? new EmbeddedError({
            message: `millrace dev is already running in this project, as pid ${otherPid}. Stop that one first`
          })
        : error
    return (names) =>
      Effect.forEach(
        names.filter((name) => !started.has(name)),
        start,
        { discard: true }
      ).pipe(Effect.mapError(explain), Scope.extend(scope))
  })

const makeFolder = (directory: string): Effect.Effect<void, EmbeddedError> =>
  attempt(`create ${devFolder(directory)}`, () => {
    mkdirSync(devFolder(directory), { recursive: true })
    writeFileSync(join(devFolder(directory), ".gitignore"), "*\n")
  })

/** Replaced in one step, since another command may be reading it. It holds passwords. */
const publish = (directory: string, servers: DevServers): Effect.Effect<void, EmbeddedError> => {
  const file = devServersFile(directory)
  return attempt(`write ${file}`, () => {
    writeFileSync(`${file}.partial`, `${JSON.stringify(servers, undefined, 2)}\n`, { mode: 0o600 })
    renameSync(`${file}.partial`, file)
  })
}
