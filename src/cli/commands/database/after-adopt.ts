import { dirname } from "node:path"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type { Config } from "../../../config/config.ts"
import type { LoadedHandler } from "../../../handler/load/all.ts"
import type { Change } from "../../../migration/apply.ts"
import { folderOf } from "../../../migration/folders.ts"
import { describeFailure, withServices } from "../../services.ts"

/** Runs the `afterAdopt` of each handler that these changes adopted. They are committed, so a failure only warns. */
export const afterAdopt = (
  config: Config,
  handlers: ReadonlyArray<LoadedHandler>,
  changes: ReadonlyArray<Change>
): Effect.Effect<void> =>
  Effect.gen(function* () {
    const adopted = new Set(changes.filter(({ verb }) => verb === "Adopted").map(({ file }) => dirname(file.path)))
    for (const [index, loaded] of handlers.entries()) {
      const { handler, queue, file } = loaded
      const isFirstQueue = handlers.findIndex((other) => other.file === file) === index
      if (handler.afterAdopt === undefined || !adopted.has(folderOf(loaded)) || !isFirstQueue) continue
      yield* Effect.catchAllCause(withServices(Effect.asVoid(handler.afterAdopt), handler, config, queue), (cause) =>
        Effect.logWarning(
          `queue "${queue.name}": its tables are adopted, but its \`afterAdopt\` failed: ${describeFailure(Cause.squash(cause))}`
        )
      )
    }
  })
