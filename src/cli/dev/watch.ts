import { readdirSync, statSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"

/** Polled, since file events miss editors that replace a file, and mounts into containers. */
const POLL_MS = 200

/** Differs after any change to a file, or to a folder's migrations. Empty for what is missing. */
const stampOf = (path: string): string => {
  try {
    const stats = statSync(path)
    if (!stats.isDirectory()) return `${stats.ino} ${stats.size} ${stats.mtimeMs} ${stats.ctimeMs}`
    const names = readdirSync(path).filter((name) => /^[^._].*\.(sql|m?[jt]s)$/i.test(name))
    return names.map((name) => `${name} ${stampOf(join(path, name))}`).join("\n")
  } catch {
    return ""
  }
}

/** Paths, each as it was when it was added. Add one before reading it, so that no change slips between. */
export class Watch {
  private readonly stamps = new Map<string, string>()

  add(path: string): void {
    if (!this.stamps.has(path)) this.stamps.set(path, stampOf(path))
  }

  /** Waits for a change, and then for the writing to pause. Gives the first path that changed. */
  readonly changed: Effect.Effect<string> = Effect.gen(this, function* () {
    let last = ""
    for (;;) {
      const changes = [...this.stamps].flatMap(([path, before]) => {
        const now = stampOf(path)
        return now === before ? [] : [{ path, now }]
      })
      const state = JSON.stringify(changes)
      if (changes[0] !== undefined && state === last) return changes[0].path
      last = state
      yield* Effect.sleep(POLL_MS)
    }
  })
}
