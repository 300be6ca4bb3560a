import { existsSync, readFileSync, writeFileSync } from "node:fs"
import { connect } from "node:net"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { attempt, EmbeddedError } from "./error.ts"
import { makeGuardian } from "./guardian.ts"
import { locateRedisServer } from "./redis-programs.ts"
import { host, prepareDirectory, runServer, type Server, type ServerOptions } from "./server.ts"

export type RedisServer = Server

export interface RedisServerOptions extends ServerOptions {
  /** For servers that must share one. Default: a random one. */
  readonly password?: string
  /** Runs it as a Sentinel. */
  readonly sentinel?: boolean
}

const signals = { clean: "SIGTERM", crash: "SIGKILL" } as const
const defaultSettings = { appendonly: "yes", appendfsync: "always", save: "" }

/** Starts a private Redis. A setting's value is written as in redis.conf, so it can be several words. */
export const startRedis = (options: RedisServerOptions = {}): Effect.Effect<RedisServer, EmbeddedError, Scope.Scope> =>
  Effect.gen(function* () {
    const program = yield* locateRedisServer
    const guardian = yield* makeGuardian("Redis", signals.clean)
    const { directory, password: generated } = yield* prepareDirectory(options, guardian)
    const password = options.password ?? generated
    const configFile = join(directory, "redis.conf")
    yield* refuseIfRunning(configFile, password)

    // In a file, since every user of the machine can read a password among the arguments.
    const writeConfig = (port: number) => {
      const own = { bind: host, port, dir: `"${directory.replace(/["\\]/g, "\\$&")}"`, requirepass: password }
      const settings = Object.entries({ ...defaultSettings, ...options.settings, ...own })
      const lines = settings.map(([name, value]) => `${name} ${value === "" ? '""' : value}\n`)
      writeFileSync(configFile, lines.join(""), { mode: 0o600 })
    }
    const args = options.sentinel ? [configFile, "--sentinel"] : [configFile]
    const launch = (port: number) =>
      Effect.zipRight(
        attempt(`write ${configFile}`, () => writeConfig(port)),
        guardian.launch({ program, args, logFile: join(directory, "server.log") })
      )
    const isReady = async (port: number) => /^\+OK\r\n(?!-LOADING)/.test(await greet(port, password))
    const server = yield* runServer({ name: "Redis", signals, launch, isReady }, options.port)
    return { ...server, directory, password, url: `redis://:${password}@${host}:${server.port}` }
  })

/** Redis does not lock its folder, and two servers would overwrite each other's data. */
const refuseIfRunning = (configFile: string, password: string): Effect.Effect<void, EmbeddedError> =>
  Effect.gen(function* () {
    if (!existsSync(configFile)) return
    const config = yield* attempt(`read ${configFile}`, () => readFileSync(configFile, "utf8"))
    const port = Number(/^port (\d+)$/m.exec(config)?.[1])
    if (port > 0 && (yield* Effect.promise(() => greet(port, password))).startsWith("+OK")) {
      return yield* new EmbeddedError({
        message: `a Redis is already running from ${configFile}, on port ${port}. Stop it, or use another folder`
      })
    }
  })

/** The replies to AUTH and PING, or nothing. Only our own server accepts the password. */
const greet = (port: number, password: string): Promise<string> =>
  new Promise((resolve) => {
    let replies = ""
    const socket = connect({ host, port, timeout: 1000 })
    socket.on("data", (data) => {
      replies += data
      if (replies.split("\r\n").length <= 2) return
      resolve(replies)
      socket.destroy()
    })
    socket.on("timeout", () => socket.destroy())
    socket.on("error", () => resolve(""))
    socket.on("close", () => resolve(""))
    socket.write(`AUTH ${password}\r\nPING\r\n`)
  })
