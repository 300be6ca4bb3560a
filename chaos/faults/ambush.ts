import * as Effect from "effect/Effect"
import type { Stopped } from "../../harness/exit.ts"
import type { Fault } from "../plan.ts"
import type { Watcher } from "../proxy.ts"
import type { Stage } from "../stage.ts"
import { expecting } from "../watch.ts"

/** Waits for the fault's moment. `strike` runs while the proxy still holds its bytes, and `cut` ends their connection. */
export const ambush = (
  { watchers }: Stage,
  fault: Fault,
  strike: (cut: () => void) => void = () => {}
): Effect.Effect<void, Stopped> =>
  Effect.async<void>((resume) => {
    let seen = 0
    const watcher: Watcher = (moment, cut) => {
      if (moment !== fault.moment || seen++ < fault.skip) return
      watchers.delete(watcher)
      strike(cut)
      resume(Effect.void)
    }
    watchers.add(watcher)
    return Effect.sync(() => watchers.delete(watcher))
  }).pipe(expecting(fault.moment))
