import { randomBytes } from "node:crypto"
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { ANNOUNCE_MS } from "../source/presence.ts"
import type { Station } from "./station.ts"
import { onTheWayOut } from "./way-out.ts"

const processId = randomBytes(6).toString("hex")

/** A setback that comes and goes must not flood Redis. */
const MIN_GAP_MS = 100

/** Keeps the actor among its queue's workers until the scope closes. A failure here never stops the work. */
export const stayAnnounced = (station: Station, name: string): Effect.Effect<void, never, Scope.Scope> =>
  Effect.gen(function* () {
    const { queue, source, setbacks, gate } = station
    const worker = { id: `${processId}-${name}`, name, host: hostname(), pid: process.pid }
    const changed = setbacks.changes(queue.name)
    const round = Effect.gen(function* () {
      yield* changed.close
      const setback = setbacks.of(queue.name)
      const obstacle = setback === undefined ? null : { state: setback.state, cause: setback.cause }
      const announcement = { ...worker, uptimeSeconds: process.uptime(), obstacle }
      yield* Effect.ignore(source.presence.announce(announcement, gate.conflicts))
      yield* Effect.timeoutOption(Effect.delay(changed.await, MIN_GAP_MS), ANNOUNCE_MS)
    })
    // If this fails, the entry goes stale by itself.
    yield* Effect.addFinalizer(() => onTheWayOut(source.presence.withdraw(gate.conflicts)))
    yield* Effect.forkScoped(Effect.forever(round))
  })
