import * as Effect from "effect/Effect"
import { stampOf } from "../../migration/folders.ts"

/** Polled, since file events miss editors that replace a file, and mounts into containers. */
const POLL_MS = 200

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
