import * as Effect from "effect/Effect"
import type { MigrationFile, Part } from "./file.ts"
import { withAncestors, withDescendants } from "./graph.ts"
import { type Applied, editedOf, MigrationFailed, pendingOf } from "./history.ts"

/** Where to take the database. Left empty: through all pending migrations. */
export interface Goal {
  /** Step back: this many migrations, or with `to`, all that build on it. */
  readonly down?: number | undefined
  /** The id to stop at. It is applied afterwards, in either direction. */
  readonly to?: string | undefined
  /** Take the edited files as they now read, without running them again. */
  readonly acceptEdits?: boolean
}

export interface Step {
  readonly file: MigrationFile
  readonly direction: "up" | "down"
  readonly part: Part
}

/** The steps from this history to the goal. */
export const planSteps = (
  files: ReadonlyArray<MigrationFile>,
  history: ReadonlyArray<Applied>,
  { down, to, acceptEdits }: Goal
): Effect.Effect<ReadonlyArray<Step>, MigrationFailed> =>
  Effect.gen(function* () {
    const refuse = (message: string) => new MigrationFailed({ message })
    const edited = acceptEdits ? [] : editedOf(files, history)
    if (edited.length > 0) {
      const lines = edited.map(({ path }) => `${path} was edited after it was applied.\n`).join("")
      return yield* refuse(
        `${lines}Undo the edit, and put the change in a new migration. ` +
          "If the database needs no change, run: millrace migratedb --accept-edits"
      )
    }
    if (to !== undefined && !files.some(({ id }) => id === to))
      return yield* refuse(
        `No migration has the id ${JSON.stringify(to)}. For the ids, run: millrace migratedb --status`
      )
    if (down === undefined) {
      const wanted = to === undefined ? undefined : withAncestors(files, to)
      return pendingOf(files, history)
        .filter(({ id }) => wanted?.has(id) ?? true)
        .map((file): Step => ({ file, direction: "up", part: file.up }))
    }
    if (to !== undefined && !history.some(({ id }) => id === to))
      return yield* refuse(`Cannot step back to ${to}, which is not applied`)
    const later = to === undefined ? undefined : withDescendants(history, [to])
    const rows = later === undefined ? history.slice(-down) : history.filter(({ id }) => later.has(id) && id !== to)
    return yield* Effect.forEach(rows.toReversed(), ({ id, adopted }): Effect.Effect<Step, MigrationFailed> => {
      const file = files.find((it) => it.id === id)
      if (file === undefined) return refuse(`Cannot step back ${id}: its file is missing. Restore it`)
      if (file.down === undefined)
        return refuse(`Cannot step back ${file.path}: it has no down part. Add one, and pass --accept-edits`)
      if (adopted)
        return refuse(
          `Cannot step back ${file.path}: it adopted tables that it did not create. To drop them, use dropdb`
        )
      return Effect.succeed({ file, direction: "down", part: file.down })
    })
  })
