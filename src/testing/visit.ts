import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Reply } from "../console/core/reply.ts"
import { ADMIN, type User, type Visit } from "../console/core/request.ts"
import { stringifyJson } from "../record/json.ts"

/** A form's fields. An array stands for several boxes of one name. */
export type Fields = Readonly<Record<string, string | ReadonlyArray<string>>> | URLSearchParams

/** What a page answered. */
export interface Answer {
  readonly status: number
  /** The HTML, the JSON or the file, as text. */
  readonly body: string
  readonly bytes: Buffer
  /** Where a redirect leads, and its one-time message. */
  readonly location: string | undefined
  readonly message: string | undefined
}

/** A request by a user who has signed in. With `fields` it is a POST. */
export const makeVisit = (
  address: string,
  fields: Fields | undefined,
  user: Partial<User> | undefined,
  session: Map<string, string>
): Visit => {
  const { pathname, searchParams } = new URL(address, "http://console")
  const entries = fields instanceof URLSearchParams ? [...fields] : Object.entries(fields ?? {})
  return {
    method: fields === undefined ? "GET" : "POST",
    path: pathname,
    query: searchParams,
    body: new URLSearchParams(
      entries.flatMap(([name, values]) => [values].flat().map((it): [string, string] => [name, it]))
    ),
    // A user with no name must not pass for the one whom no group shuts out.
    user: { name: user === undefined ? ADMIN : "tester", groups: [], readOnly: false, ...user },
    session: {
      get: (key) => session.get(key),
      set: (key, value) => void (value === undefined ? session.delete(key) : session.set(key, value))
    },
    csrfToken: "test",
    lazies: new Map()
  }
}

export const readReply = (
  reply: Reply,
  render: (document: Extract<Reply, { _tag: "Document" }>) => string
): Effect.Effect<Answer, unknown> => {
  const result = (status: number, content: string | Uint8Array): Answer => {
    const bytes = Buffer.from(content)
    return { status, body: String(bytes), bytes, location: undefined, message: undefined }
  }
  switch (reply._tag) {
    case "Document":
      return Effect.succeed(result(reply.status ?? 200, render(reply)))
    case "Json":
      return Effect.succeed(result(reply.status, stringifyJson(reply.value) ?? "null"))
    case "Redirect":
      return Effect.succeed({ ...result(303, ""), location: reply.location, message: reply.message?.text })
    case "Download":
      return reply.body instanceof Uint8Array
        ? Effect.succeed(result(200, reply.body))
        : Effect.map(Stream.runCollect(reply.body), (parts) => result(200, Buffer.concat(Chunk.toArray(parts))))
  }
}
