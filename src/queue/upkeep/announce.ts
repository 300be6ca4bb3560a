import { randomBytes } from "node:crypto"
import { hostname } from "node:os"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { ANNOUNCE_MS } from "../../source/presence.ts"
import { Obstacles } from "../obstacle.ts"
import { QueueLock } from "../queue-lock.ts"
import { QueueSource } from "../services.ts"
import { bestEffort } from "../time.ts"

const processId = randomBytes(6).toString("hex")

/** An obstacle that comes and goes must not flood Redis. */
const MIN_GAP_MS = 100

/** Keeps the actor among its queue's workers until the scope closes. A failure here never stops the work. */
export const stayAnnounced = (
  name: string
): Effect.Effect<void, never, QueueSource | QueueLock | Obstacles | Scope.Scope> =>
  Effect.gen(function* () {
    const { presence } = yield* QueueSource
    const lock = yield* QueueLock
    const { current, changed } = yield* Obstacles
    const worker = { id: `${processId}-${name}`, name, host: hostname(), pid: process.pid }
    const round = Effect.gen(function* () {
      yield* changed.close
      const announcement = { ...worker, uptimeSeconds: process.uptime(), obstacle: current() ?? null }
      yield* Effect.ignore(presence.announce(announcement, lock.conflicts))
      yield* Effect.timeoutOption(Effect.delay(changed.await, MIN_GAP_MS), ANNOUNCE_MS)
    })
    // If this fails, the entry goes stale by itself.
    yield* Effect.addFinalizer(() => bestEffort(presence.withdraw(lock.conflicts)))
    yield* Effect.forkScoped(Effect.forever(round))
  })
