import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import type { Stopped } from "../../harness/exit.ts"
import { isPassing } from "../clients.ts"
import type { Fault } from "../plan.ts"
import type { Stage } from "../stage.ts"
import { expecting, goesOn, isHeld } from "../watch.ts"
import { queues } from "../workload.ts"
import { ambush } from "./ambush.ts"

/** With `holds`, the lock stays until that queue has given up waiting for it, and says so. */
const LOCKS: Record<Fault<"locks">["kind"], { readonly take: string; readonly holds?: string }> = {
  "lock a table": { take: "LOCK echoes", holds: queues.echoes },
  "lock hot rows": { take: "SELECT FROM accounts WHERE id < 4 FOR UPDATE" },
  "lock the ledger": { take: "LOCK millrace.ledger" }
}

const WAITERS = "SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))"
const CAUSE = /\block\b/

/** Takes a lock, as another program would, and keeps it until Millrace is seen to wait for it. */
export const lock = (stage: Stage, fault: Fault<"locks">): Effect.Effect<void, Stopped> =>
  Effect.gen(function* () {
    const { take, holds } = LOCKS[fault.kind]
    const attempt = <A>(step: () => Promise<A>) => Effect.tryPromise({ try: step, catch: (error) => error })
    const keepLock = Effect.gen(function* () {
      const session = yield* Effect.acquireRelease(
        attempt(() => stage.clients.postgres.connect()),
        // This ends the session, and so the lock.
        (client) => Effect.sync(() => client.release(true))
      )
      yield* attempt(() => session.query(`BEGIN; ${take}`))
      const hasStruck = async () => {
        const isAwaited = (await session.query(WAITERS)).rowCount !== 0
        return holds === undefined ? isAwaited : isHeld(stage, holds, CAUSE)
      }
      yield* Effect.repeat(attempt(hasStruck), { until: (struck) => struck, schedule: Schedule.spaced("30 millis") })
      yield* Effect.sleep(fault.lastsMs)
    })
    yield* ambush(stage, fault)
    yield* Effect.scoped(keepLock).pipe(
      Effect.retry({ while: isPassing, schedule: Schedule.spaced("50 millis") }),
      Effect.orDie,
      expecting(holds === undefined ? "a worker to wait for the lock" : `${holds} to be held by the lock`)
    )
    if (holds !== undefined) yield* goesOn(stage, holds, CAUSE)
  })
