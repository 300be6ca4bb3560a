import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import type { QueueConfig } from "../../src/config/config.ts"
import { loadConfig } from "../../src/config/load.ts"
import type { User } from "../../src/console/core/request.ts"
import { openConsole } from "../../src/console/open.ts"
import { type Fields, makeVisit, readReply } from "../../src/testing/visit.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { project } from "./cli.ts"
import { textOf } from "./html.ts"
import { runScoped } from "./servers.ts"

export { fieldsOf, textOf } from "./html.ts"

interface Settings {
  readonly db: { readonly url: string }
  /** One server, or the lines that name a Sentinel or a Cluster. */
  readonly redis: { readonly url: string } | { readonly toml: string }
  /** By queue name. */
  readonly handlers: Record<string, object>
  readonly queues?: Record<string, Partial<QueueConfig>>
  /** Files beside the handlers, such as "migrations/0001_a.sql". */
  readonly files?: Record<string, string>
  /** Further tables of the config file. */
  readonly toml?: string
}

/** A config with these queues, and their handlers as if loaded. */
export const consoleProject = async ({ db, redis, handlers, queues = {}, files, toml = "" }: Settings) => {
  const redisLines = "toml" in redis ? redis.toml : `url = "${redis.url}"`
  const servers = `[redis]\n${redisLines}\n[postgresql]\nurl = "${db.url}"\n[queues.q]\nhandler = "./handler"\n`
  const folder = project({ "millrace.toml": servers + toml, ...files })
  const loaded = await Effect.runPromise(loadConfig(join(folder, "millrace.toml"), {}))
  const all = Object.entries(handlers).map(([name, handler]) => ({
    queue: { ...loaded.queues[0], name, ...queues[name] },
    handler,
    file: join(folder, "handler.ts")
  }))
  return { config: { ...loaded, queues: all.map(({ queue }) => queue) }, handlers: all }
}

/** The console in the test's process, with no HTTP and no sign-in. The user is "admin" unless given. */
export const testConsole = async (settings: Settings) => {
  const { config, handlers } = await consoleProject(settings)
  const logs: Array<string> = []
  const logger = Logger.replace(
    Logger.defaultLogger,
    Logger.map(Logger.logfmtLogger, (line) => logs.push(line))
  )
  const open = await runScoped(
    Effect.flatMap(Layer.build(databaseLayer(config.postgresql)), (database) =>
      openConsole(config, handlers).pipe(Effect.provide(database), Effect.provide(logger))
    )
  )
  const session = new Map<string, string>()
  const ask = async (address: string, fields: Fields | undefined, user: Partial<User> | undefined) => {
    const visit = makeVisit(address, fields, user, session)
    const result = await Effect.runPromise(
      Effect.flatMap(open.answer(visit), (reply) => readReply(reply, (it) => open.render(it, visit, []))).pipe(
        Effect.provide(logger)
      )
    )
    if (result.status === 500) console.error(logs.at(visit.method === "POST" ? -2 : -1))
    return {
      ...result,
      get text() {
        return textOf(result.body)
      }
    }
  }
  return {
    ...open,
    config,
    logs,
    get: (address: string, user?: Partial<User>) => ask(address, undefined, user),
    post: (address: string, fields: Fields = {}, user?: Partial<User>) => ask(address, fields, user)
  }
}
