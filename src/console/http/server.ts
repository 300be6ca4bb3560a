import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { isLoopback, localUrl } from "../../config/address.ts"
import type { Config } from "../../config/config.ts"
import type { CannotListen } from "../../http/bind.ts"
import { hasPassword } from "./accounts.ts"
import { makeApp, type OpenConsole } from "./app.ts"
import { type Handover, makeLink } from "./link.ts"
import { listen } from "./listen.ts"
import type { SignOuts } from "./sessions.ts"

/** The console would listen beyond loopback, and has no password. */
export class PasswordNeeded extends Data.TaggedError("PasswordNeeded")<{ readonly message: string }> {}

export interface ServeOptions {
  /** False starts with no one-time link, for a restart whose users are still signed in by `console.secret`. */
  readonly mintLink?: boolean
  readonly link?: Handover
  readonly signOuts?: SignOuts
  /** Shows a one-time link to whoever runs the console. With it, the sign-in page can ask for a new one. */
  readonly printLink?: (link: string) => Effect.Effect<void>
}

export interface Served {
  /** Where it listens, with no slash at the end. */
  readonly url: string
  /** Signs `admin` in, once. Only if no password is configured. */
  readonly signInLink: string | undefined
}

/** Puts the sign-in and HTTP in front of any pages. */
export const serveOpened = (
  { console: config }: Pick<Config, "console">,
  pages: OpenConsole,
  { mintLink = true, printLink, link: handover, signOuts }: ServeOptions = {}
): Effect.Effect<Served, CannotListen | PasswordNeeded, Scope.Scope> =>
  Effect.gen(function* () {
    if (!isLoopback(config.host) && !hasPassword(config)) {
      return yield* new PasswordNeeded({
        message:
          `Other machines could reach a console on ${config.host}, so it needs a password. ` +
          "Set console.password or MILLRACE_CONSOLE_PASSWORD, or add [console.users.NAME]"
      })
    }
    const { port, serve } = yield* listen(config.host, config.port)
    const url = localUrl(config.host, port)
    const link = hasPassword(config) ? undefined : makeLink(config.url ?? url, printLink, handover)
    yield* serve(makeApp(config, pages, link, signOuts))
    return { url, signInLink: mintLink ? link?.mint() : undefined }
  })
