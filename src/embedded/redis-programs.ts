import * as Effect from "effect/Effect"
import { debianProgram } from "./debian.ts"
import { EmbeddedError } from "./error.ts"
import { installAdvice, outputOf, programsOnPath } from "./program.ts"

const isRecentEnough = (path: string): Effect.Effect<boolean> =>
  Effect.promise(async () => {
    const [, major, minor] = /(\d+)\.(\d+)\.\d+/.exec(await outputOf(path, "--version").catch(() => "")) ?? []
    return Number(major) > 6 || (Number(major) === 6 && Number(minor) >= 2)
  })

const installCommands = {
  brew: "brew install redis",
  "apt-get": "sudo apt-get install redis-server",
  dnf: "sudo dnf install valkey",
  apk: "sudo apk add redis",
  pacman: "sudo pacman -S valkey",
  zypper: "sudo zypper install redis"
}

/** The path of a Redis or Valkey server: from PATH, or else from the distribution's package. */
export const locateRedisServer: Effect.Effect<string, EmbeddedError> = Effect.gen(function* () {
  for (const path of [...programsOnPath("redis-server"), ...programsOnPath("valkey-server")]) {
    if (yield* isRecentEnough(path)) return path
  }
  const path = yield* debianProgram("redis-server", "redis-server")
  if (yield* isRecentEnough(path)) return path
  return yield* new EmbeddedError({ message: `the distribution's own (${path}) is older or does not run` })
}).pipe(
  Effect.mapError(({ message }) => {
    const advice = installAdvice("Redis or Valkey", installCommands)
    return new EmbeddedError({ message: `no redis-server 6.2 or later is on PATH, and ${message}. ${advice}` })
  })
)
