import * as Effect from "effect/Effect"
import type { LoadedHandler } from "../../handler/load/all.ts"
import { ownModules } from "../../handler/load/instances.ts"
import { applyMigrations } from "../../migration/apply.ts"
import type { MigrationFile } from "../../migration/file.ts"
import { migrationsOf } from "../../migration/folders.ts"
import { withDescendants } from "../../migration/graph.ts"
import { type Applied, editedOf, pendingOf, readHistory } from "../../migration/history.ts"
import { checkReachable } from "../../postgres/direct.ts"
import { Database } from "../../transaction/database.ts"
import type { Explained } from "../exit.ts"

/** As `make-migration --empty` wrote it. A merge has no statements either, but is finished. */
const isUnwritten = ({ up, parents }: MigrationFile): boolean =>
  !Effect.isEffect(up) && up.length === 0 && parents.length < 2

const REDO = "To apply the edit instead: undo it, run `millrace migratedb --down`, and make it again"

/** Applies what is pending. After a failure it waits, until another command has changed the history. */
export const migrate = (handlers: ReadonlyArray<LoadedHandler>): Effect.Effect<void, Explained, Database> =>
  Effect.gen(function* () {
    const { server } = yield* Database
    const files = yield* migrationsOf(handlers, ownModules)
    yield* checkReachable(server)
    for (;;) {
      const history = yield* readHistory(server, files)
      const outcome = yield* Effect.either(applyWritten(files, history))
      if (outcome._tag === "Right") return
      const hint = editedOf(files, history).length > 0 ? `\n${REDO}` : ""
      yield* Effect.logError(`${outcome.left.message}${hint}\nRecords wait in their queues until this is mended`)
      yield* Effect.repeat(Effect.delay(readHistory(server, files), "500 millis"), {
        while: (now) => JSON.stringify(now) === JSON.stringify(history)
      })
    }
  })

const applyWritten = Effect.fnUntraced(function* (
  files: ReadonlyArray<MigrationFile>,
  history: ReadonlyArray<Applied>
) {
  const unwritten = pendingOf(files, history).filter(isUnwritten)
  for (const { path } of unwritten) yield* Effect.logWarning(`${path} has no statements yet, so it stays pending`)
  const waiting = withDescendants(
    files,
    unwritten.map(({ id }) => id)
  )
  yield* applyMigrations(
    files.filter(({ id }) => !waiting.has(id)),
    { report: ({ verb, file }) => Effect.logInfo(`${verb} ${file.path}`) }
  )
})
