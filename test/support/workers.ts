import { millrace, project } from "./cli.ts"
import { until } from "./wait.ts"

/** Starts a handler that Node can load as it is, which spares each worker the transpiler. */
const plainJavaScript = "// Plain JavaScript"

/** A handler module that stores `{ n }` in `items`. `before` is JavaScript that runs first, with `n` and `sql` at hand. */
export const itemsHandler = (before = "") => `${plainJavaScript}
  import * as SqlClient from "@effect/sql/SqlClient"
  import { integer, pgTable } from "drizzle-orm/pg-core"
  import * as Effect from "effect/Effect"
  import * as Schema from "effect/Schema"
  import { Handler, Payload, Tx } from "millrace"
  const items = pgTable("items", { n: integer().notNull() })
  export default Handler.make({
    models: { items },
    payload: Payload.json(Schema.Struct({ n: Schema.Number })),
    process: Effect.fnUntraced(function* ({ n }) {
      const sql = yield* SqlClient.SqlClient
      ${before}
      yield* Tx.add(items, { n })
    })
  })`

/** No unique key, so that a doubled record shows. */
export const itemsDdl = "CREATE TABLE items (n int NOT NULL CHECK (n >= 0))"

interface Settings {
  readonly db: { readonly url: string }
  readonly redis: { readonly url: string }
  readonly handler?: string
  /** Lines of TOML. `queue` comes last, so it may open further tables. */
  readonly main?: string
  readonly queue?: string
  readonly files?: Record<string, string>
}

/** A project whose queue "q" has the given handler module. */
export const queueProject = ({ db, redis, handler = itemsHandler(), main, queue, files }: Settings) =>
  project({
    [handler.startsWith(plainJavaScript) ? "handler.mjs" : "handler.ts"]: handler,
    "millrace.toml": `[main]\n${main ?? "number_of_workers = 1"}\n[redis]\nurl = "${redis.url}"\n[postgresql]\nurl = "${db.url}"\n[queues.q]\nhandler = "./handler"\n${queue ?? ""}`,
    ...files
  })

/** `millrace run` in a real process. */
export const startRun = (cwd: string, env?: Record<string, string>) => {
  const run = millrace(["run"], { cwd, env })
  return {
    ...run,
    /** Of all workers started so far, oldest first. */
    pids: () => [...run.output().matchAll(/Started worker-\d+, pid (\d+)/g)].map((match) => Number(match[1])),
    says: (text: string) =>
      until(
        () => run.output().includes(text),
        () => `"${text}" in:\n${run.output()}`
      )
  }
}
