import { randomBytes } from "node:crypto"
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import { ANNOUNCE_MS } from "../source/presence.ts"
import type { Station } from "./station.ts"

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
    // If this fails, the entry goes stale by itself. It has a fiber of its own, since the actor may be interrupted.
    yield* Effect.addFinalizer(() =>
      source.presence
        .withdraw(gate.conflicts)
        .pipe(
          Effect.interruptible,
          Effect.timeout("500 millis"),
          Effect.ignore,
          Effect.forkDaemon,
          Effect.flatMap(Fiber.join)
        )
    )
    yield* Effect.forkScoped(Effect.forever(round))
  })
