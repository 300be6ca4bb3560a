import * as Effect from "effect/Effect"
import { withConnection } from "../postgres/direct.ts"
import { isTurnedAway } from "../postgres/pool.ts"
import type { Obstacle } from "../source/presence.ts"
import { Database } from "../transaction/database.ts"
import { databaseObstacle, Obstacles } from "./obstacle.ts"
import type { LaneServices } from "./services.ts"

/**
 * Runs a lane, but has it hand back a claim where waiting would help nobody: at an obstacle once the actor drains, and
 * when the server has no connection for this worker, while other workers have theirs.
 */
export const handBackWhenStuck = (
  lane: Effect.Effect<void, never, LaneServices>,
  draining: Effect.Latch
): Effect.Effect<void, never, LaneServices> =>
  Effect.gen(function* () {
    const obstacles = yield* Obstacles
    const { server } = yield* Database
    // Open only between two tries, so that a try that gets through is never cut short.
    const stuck = yield* Effect.makeLatch()
    const turnedAway = yield* Effect.makeLatch()
    const meet = ({ state }: Obstacle) => {
      // Without Redis, nothing can be handed back.
      if (state === "waiting for Redis") return Effect.void
      return state === "waiting for PostgreSQL" && isTurnedAway(server.pool) ? turnedAway.open : stuck.open
    }
    const watched = Effect.provideService(lane, Obstacles, {
      ...obstacles,
      waitOut: (step) => obstacles.waitOut(Effect.zipRight(stuck.close, Effect.tapError(step, meet)))
    })
    const connect = withConnection(server, (connection) => connection.query("SELECT 1"))
    while (true) {
      const ended = yield* Effect.raceFirst(watched, draining.whenOpen(stuck.await)).pipe(
        Effect.as(true),
        Effect.raceFirst(Effect.as(turnedAway.await, false))
      )
      if (ended) return
      yield* turnedAway.close
      yield* Effect.raceFirst(draining.await, obstacles.waitOut(Effect.mapError(connect, databaseObstacle)))
    }
  })
