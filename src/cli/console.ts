import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type { Config } from "../config/config.ts"
import { serveConsole } from "../console/http/server.ts"
import { databaseLayer } from "../database/database.ts"
import { loadHandlers } from "../handler/load-all.ts"
import type { Failure } from "./exit.ts"

/** `millrace console`: serves until SIGINT or SIGTERM. It waits for neither Redis nor PostgreSQL. */
export const runConsole = (config: Config): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { url, signInLink } = yield* serveConsole(config, yield* loadHandlers(config), { printLink })
    const publicUrl = config.console.url === undefined ? "" : `, for ${config.console.url}`
    yield* Effect.logInfo(`The console is at ${url}${publicUrl}`)
    if (signInLink !== undefined) yield* printLink(signInLink)
    return yield* Effect.never
  }).pipe(
    Effect.scoped,
    Effect.provide(databaseLayer(config.postgresql, { poolSize: config.main.poolSize })),
    (serving) => Effect.raceFirst(signalled, serving),
    Effect.zipRight(Effect.logInfo("Stopped"))
  )

// Not logged: a log level must not hide it, and it has no place among collected logs.
const printLink = (link: string): Effect.Effect<void> =>
  Console.log(`Sign in with this link, which works once: ${link}`)

/** The listeners stay, since under npm one Ctrl-C arrives twice. */
const signalled: Effect.Effect<void> = Effect.async((resume) => {
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => resume(Effect.void))
})
