import { randomUUID } from "node:crypto"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { stringify } from "smol-toml"
import { Stopped } from "../../../harness/exit.ts"
import { startProgram } from "../../../harness/program.ts"
import type { Servers } from "../../../harness/servers.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import { attempt } from "../../../src/embedded/error.ts"
import { orders } from "../../workloads/console/workload.ts"
import { childrenOf } from "../processes.ts"
import { millraceBinary, waitFor } from "../stage.ts"

export type Fields = Readonly<Record<string, string>>

export interface Answer {
  readonly status: number
  readonly body: string
  /** From the request's start to the answer's last byte. */
  readonly ms: number
}

/** A running `millrace console`, and a user who is signed in to it. */
export interface Session {
  readonly pid: number
  /** When it began to listen, by `performance.now`. */
  readonly readyAtMs: number
  /** Follows no redirect. With fields, it posts them, and the CSRF token of the last page. */
  readonly ask: (address: string, fields?: Fields) => Effect.Effect<Answer, Failure>
  /** Leaves the body unread. */
  readonly open: (address: string) => Effect.Effect<Response, Failure>
}

export const startConsole = ({ postgresServer, redisServer }: Servers): Effect.Effect<Session, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const password = randomUUID()
    const running = yield* startProgram({
      name: "millrace console",
      program: process.execPath,
      files: {
        "millrace.toml": stringify({
          redis: { url: redisServer.url },
          postgresql: { url: postgresServer.url },
          console: { port: 0, password },
          queues: { [orders.queue]: { handler: orders.handler } }
        })
      },
      args: (folder) => [millraceBinary, "-c", join(folder, "millrace.toml"), "console"]
    })
    const url = () => /The console is at (http:[\w/.:]+)/.exec(running.lastOutput())?.[1]
    yield* waitFor(
      running,
      "the console to listen",
      Effect.sync(() => url() !== undefined)
    )
    const readyAtMs = performance.now()
    const pid = Number(childrenOf(process.pid).find(({ commandLine }) => commandLine.includes(millraceBinary))?.pid)
    const { ask, open } = browse(String(url()))
    yield* ask("/sign-in")
    const { status } = yield* ask("/sign-in", { user: "admin", password })
    if (status !== 303) return yield* new Stopped({ message: `Sign-in gave ${status}:\n${running.lastOutput()}` })
    return { pid, readyAtMs, ask, open }
  })

const browse = (url: string): Pick<Session, "ask" | "open"> => {
  const cookies = new Map<string, string>()
  let token = ""
  const send = async (address: string, fields?: Fields): Promise<Response> => {
    const response = await fetch(new URL(address, url), {
      redirect: "manual",
      headers: { cookie: [...cookies].map((pair) => pair.join("=")).join("; ") },
      ...(fields && { method: "POST", body: new URLSearchParams({ ...fields, _csrf: token }) })
    })
    for (const line of response.headers.getSetCookie()) {
      const [, name = "", value = ""] = /^([^=]+)=([^;]*)/.exec(line) ?? []
      if (/Max-Age=0\b/.test(line)) cookies.delete(name)
      else cookies.set(name, value)
    }
    return response
  }
  return {
    open: (address) => attempt(`ask for ${address}`, () => send(address)),
    ask: (address, fields) =>
      attempt(`ask for ${address}`, async () => {
        const startMs = performance.now()
        const response = await send(address, fields)
        const body = await response.text()
        const ms = performance.now() - startMs
        token = /name="_csrf" value="([^"]+)"/.exec(body)?.[1] ?? token
        return { status: response.status, body, ms }
      })
  }
}
