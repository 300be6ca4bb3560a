import { randomBytes } from "node:crypto"
import { dirname, resolve } from "node:path"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Config } from "../../config/config.ts"
import { unnamedServers } from "../../config/dev-servers.ts"
import { InvalidConfig, readDocument } from "../../config/load.ts"
import { freePort } from "../../embedded/server.ts"
import type { Failure } from "../exit.ts"
import { configFile, type Root, root, withConfig } from "../root.ts"
import { clientsOffPath } from "./clients.ts"
import { runReloading } from "./reload.ts"
import { makeServers } from "./servers.ts"
import { welcome } from "./welcome.ts"

/** `millrace dev`: servers, migrations, the processor and the console, reloaded on each change. */
export const dev = (port: number | undefined): Effect.Effect<void, Failure, Root> =>
  Effect.gen(function* () {
    const file = yield* configFile
    if (file === undefined) {
      const problem = "there is no millrace.toml here. Name a file with -c, or start a project: millrace init DIR"
      return yield* new InvalidConfig({ problems: [problem] })
    }
    const configFlag = Option.getOrUndefined((yield* root).configPath)
    const startServers = yield* makeServers(dirname(resolve(file)))
    // One worker starts sooner. The secret outlasts a reload, and so does a sign-in.
    const env = { ...process.env, NUM_OF_WORKERS: process.env.NUM_OF_WORKERS || "1" }
    const secret = randomBytes(32).toString("hex")
    // A sender's URL must outlast it too.
    const anyPort = yield* freePort
    const adapt = (config: Config): Config => ({
      ...config,
      main: { ...config.main, exitOnEmptyQueues: false },
      console: { secret, ...config.console, port: port ?? config.console.port },
      ...(config.intake?.port === 0 && { intake: { ...config.intake, port: anyPort } })
    })

    let lastWelcome = ""
    const withDevConfig = Effect.fnUntraced(function* (use: (config: Config) => Effect.Effect<void, Failure>) {
      const own = unnamedServers(yield* readDocument(file), env)
      yield* startServers(own)
      const clients = yield* clientsOffPath(own)
      yield* withConfig((config) => {
        const text = welcome(adapt(config), own, clients, configFlag)
        const greet = text === lastWelcome ? Effect.void : Console.log(text)
        lastWelcome = text
        return Effect.zipRight(greet, use(adapt(config)))
      }, env)
    })
    yield* runReloading({ withConfig: withDevConfig, isDev: true })
  }).pipe(Effect.scoped)
