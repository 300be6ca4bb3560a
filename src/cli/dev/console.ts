import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Config } from "../../config/config.ts"
import { consoleKeys } from "../../config/console.ts"
import { serveOpened } from "../../console/http/server.ts"
import type { SignOuts } from "../../console/http/sessions.ts"
import { openConsole } from "../../console/open.ts"
import type { Shared } from "../../handler/handler.ts"
import type { LoadedHandler } from "../../handler/load/all.ts"
import type { Explained } from "../exit.ts"
import { printLink } from "../terminal/write.ts"
import type { ConsoleState } from "./messages.ts"

/** Serves the console where the last generation did, and with its link. `keep` is told what the next one needs. */
export const serveDevConsole = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>,
  last: ConsoleState,
  keep: (state: ConsoleState) => Effect.Effect<void>
): Effect.Effect<void, Explained, Shared | Scope.Scope> =>
  Effect.gen(function* () {
    const pages = yield* openConsole(config, handlers)
    const link = { token: last.token, onToken: (token: string | undefined) => void Effect.runFork(keep({ token })) }
    const signedOut = [...(last.signedOut ?? [])]
    const signOuts: SignOuts = {
      earlier: signedOut,
      onSignOut: (signOut) => {
        signedOut.push(signOut)
        Effect.runFork(keep({ signedOut }))
      }
    }
    const serveOn = (port: number) =>
      serveOpened({ console: { ...config.console, port } }, pages, {
        printLink,
        mintLink: last.port === undefined,
        link,
        signOuts
      })
    // Another project's console may have the default port.
    const isChosen = config.console.port !== 0 && config.console.port !== consoleKeys.port.default
    const { url, signInLink } = yield* isChosen
      ? serveOn(config.console.port)
      : Effect.catchTag(serveOn(last.port ?? config.console.port), "CannotListen", () => serveOn(0))
    const port = Number(new URL(url).port || 80)
    yield* keep({ port })
    if (port !== last.port) yield* Console.log(`The console is at ${url}`)
    if (signInLink !== undefined) yield* printLink(signInLink)
  })
