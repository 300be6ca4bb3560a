import * as Effect from "effect/Effect"
import { pingDatabase } from "../postgres/direct.ts"
import { isTurnedAway } from "../postgres/pool.ts"
import type { Obstacle } from "../source/presence.ts"
import { Database } from "../transaction/database.ts"
import { databaseObstacle, Obstacles } from "./obstacle.ts"
import type { LaneServices } from "./services.ts"

/**
 * Runs `work`, but ends it where waiting would help nobody: at an obstacle once the actor drains. False if it did.
 * `turnedAway` opens instead when the server has no connection for this worker.
 */
export const endWhenStuck = (
  work: Effect.Effect<void, never, LaneServices>,
  draining: Effect.Latch,
  turnedAway?: Effect.Latch
): Effect.Effect<boolean, never, LaneServices> =>
  Effect.gen(function* () {
    const obstacles = yield* Obstacles
    const { server } = yield* Database
    // Open only between two tries, so that a try that gets through is never cut short.
    const stuck = yield* Effect.makeLatch()
    const meet = ({ state }: Obstacle) => {
      // Without Redis, nothing can be handed back.
      if (state === "waiting for Redis") return Effect.void
      return state === "waiting for PostgreSQL" && isTurnedAway(server.pool) ? (turnedAway ?? stuck).open : stuck.open
    }
    const watched = Effect.provideService(work, Obstacles, {
      ...obstacles,
      waitOut: (step) => obstacles.waitOut(Effect.zipRight(stuck.close, Effect.tapError(step, meet)))
    })
    return yield* Effect.raceFirst(Effect.as(watched, true), Effect.as(draining.whenOpen(stuck.await), false))
  })

/** Runs a lane under `endWhenStuck`. It also hands its claim back while it has no connection, for workers that have. */
export const handBackWhenStuck = (
  lane: Effect.Effect<void, never, LaneServices>,
  draining: Effect.Latch
): Effect.Effect<void, never, LaneServices> =>
  Effect.gen(function* () {
    const { waitOut } = yield* Obstacles
    const { server } = yield* Database
    const turnedAway = yield* Effect.makeLatch()
    const run = Effect.as(endWhenStuck(lane, draining, turnedAway), true)
    while (!(yield* Effect.raceFirst(run, Effect.as(turnedAway.await, false)))) {
      yield* turnedAway.close
      yield* Effect.raceFirst(draining.await, waitOut(Effect.mapError(pingDatabase(server), databaseObstacle)))
    }
  })
