import { Agent, type IncomingMessage, request } from "node:http"
import { text } from "node:stream/consumers"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import * as Scope from "effect/Scope"
import { onTestFinished } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { markupOf } from "../../src/console/core/html.ts"
import { page, type Reply } from "../../src/console/core/reply.ts"
import type { Visit } from "../../src/console/core/request.ts"
import { type ServeOptions, serveOpened } from "../../src/console/http/server.ts"

type Answers = Record<string, (visit: Visit) => Reply | Effect.Effect<Reply>>

/** The HTTP server on a free port, in front of these pages. Any other path gives a page that names the user. */
export const serve = async (toml = 'password = "hunter2"', answers: Answers = {}, options?: ServeOptions, port = 0) => {
  const document = Either.getOrThrow(parseDocument("/millrace.toml", Buffer.from(`[console]\nport = ${port}\n${toml}`)))
  const { config, errors } = decodeConfig(document, {})
  if (errors.length > 0) throw new Error(errors.join())
  const [logs, visits, time] = [[] as Array<string>, [] as Array<Visit>, { nowMs: Date.now() }]
  const clock = Object.create(Clock.make(), { currentTimeMillis: { value: Effect.sync(() => time.nowMs) } })
  const logger = Logger.map(Logger.logfmtLogger, (line) => logs.push(line))
  const pages = {
    answer: (visit: Visit) => {
      visits.push(visit)
      const reply = answers[visit.path]?.(visit) ?? page("Home", `Hello ${visit.user.name}`)
      return Effect.isEffect(reply) ? reply : Effect.succeed(reply)
    },
    render: ({ body }, visit, messages) =>
      `${markupOf(body)}${messages.map((it) => `[${it.text}]`).join("")}${visit ? ` name="_csrf" value="${visit.csrfToken}"` : ""}`
  }
  const scope = Effect.runSync(Scope.make())
  const stop = () => Effect.runPromise(Scope.close(scope, Exit.void))
  onTestFinished(stop)
  const served = await serveOpened(config, pages, options).pipe(
    Scope.extend(scope),
    Effect.withClock(clock),
    Logger.withMinimumLogLevel(LogLevel.Debug),
    Effect.provide(Logger.replace(Logger.defaultLogger, logger)),
    Effect.runPromise
  )
  return { ...served, logs, visits, time, stop }
}

interface Ask {
  readonly method?: string
  readonly headers?: Record<string, string>
  readonly body?: string | Buffer
  readonly signal?: AbortSignal
}

/** Keeps cookies and connections, and follows no redirect. */
export const client = (url: string, always: Record<string, string> = {}, cookies = new Map<string, string>()) => {
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  const open = (path: string, { body, method = body === undefined ? "GET" : "POST", headers, signal }: Ask = {}) =>
    new Promise<IncomingMessage>((resolve, reject) => {
      const cookie = [...cookies].map((pair) => pair.join("=")).join("; ")
      const all = { cookie, "content-type": "application/x-www-form-urlencoded", ...always, ...headers }
      request(url, { path, method, agent, signal, headers: all }, resolve).on("error", reject).end(body)
    })
  const ask = async (path: string, options?: Ask) => {
    const response = await open(path, options)
    for (const line of response.headers["set-cookie"] ?? []) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)
      if (/Max-Age=0\b/.test(line)) cookies.delete(name)
      else cookies.set(name, value)
    }
    return { status: response.statusCode, headers: response.headers, body: await text(response) }
  }
  const tokenOf = async (path: string) => /name="_csrf" value="([^"]+)"/.exec((await ask(path)).body)?.[1] ?? ""
  const post = (path: string, fields: Record<string, string>) =>
    ask(path, { body: String(new URLSearchParams(fields)) })
  const signIn = async (user = "admin", password = "hunter2", next = "/") =>
    post("/sign-in", { _csrf: await tokenOf("/sign-in"), user, password, next })
  return { cookies, open, ask, tokenOf, post, signIn }
}

/** A server, and a client that is signed in to it as `admin`. */
export const signedIn = async (answers: Answers = {}, toml = "") => {
  const server = await serve(`password = "hunter2"\n${toml}`, answers)
  const browser = client(server.url)
  await browser.signIn()
  return { ...server, ...browser, _csrf: await browser.tokenOf("/") }
}
