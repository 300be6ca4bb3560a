import type { ChildProcess } from "node:child_process"
import { subscribe, unsubscribe } from "node:diagnostics_channel"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { startPostgres } from "../embedded/postgres.ts"
import { toPromise } from "./promise.ts"

/** Tests need no durable commits. A measurement without them would flatter small batches. */
const SETTINGS = {
  quick: { fsync: "off", full_page_writes: "off", max_connections: 300 },
  durable: { fsync: "on", full_page_writes: "on", max_connections: 300 }
} as const

type Kind = keyof typeof SETTINGS

const started: { [Name in Kind]?: Promise<string> | undefined } = {}

/** The URL of this process's own PostgreSQL, which starts on first use. Its guardian stops it when the process ends. */
export const embeddedServer = (kind: Kind): Promise<string> => {
  started[kind] ??= start(kind).catch((error) => {
    started[kind] = undefined
    throw error
  })
  return started[kind]
}

const start = async (kind: Kind): Promise<string> => {
  const children: Array<ChildProcess> = []
  // Node documents this as the channel's message.
  const note = (message: unknown) => void children.push((message as { process: ChildProcess }).process)
  subscribe("child_process", note)
  const { url, directory, pid } = await toPromise(
    Effect.flatMap(Scope.make(), (scope) =>
      startPostgres({ settings: SETTINGS[kind] }).pipe(
        Scope.extend(scope),
        Effect.onError((cause) => Scope.close(scope, Exit.failCause(cause)))
      )
    )
  ).finally(() => unsubscribe("child_process", note))
  // Neither the server nor its guardian may keep the process alive. Other children are the test's own.
  for (const child of children) if (child.pid === pid() || child.spawnargs?.includes(directory)) child.unref()
  return url
}
