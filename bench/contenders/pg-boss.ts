import * as Effect from "effect/Effect"
import { Stopped } from "../../harness/exit.ts"
import type { Contender, Trial } from "../contender.ts"
import type { Pace } from "../peers/produce.ts"
import { untilProcessing } from "../probes/stage.ts"
import { startWithOrder, untilAllStored } from "./enqueuing.ts"
import { printedStartMs } from "./peer.ts"
import { locatePgBoss } from "./pg-boss-setup.ts"

const whyNot = Effect.match(locatePgBoss, { onFailure: (why) => why, onSuccess: () => undefined })

/** Gives a way to start pg-boss in each of its roles. Its tables go when the trial ends. */
const starter = Effect.fnUntraced(function* (trial: Trial, pace: Pace) {
  const { node, module } = yield* Effect.mapError(locatePgBoss, (message) => new Stopped({ message }))
  yield* Effect.addFinalizer(() => Effect.orDie(trial.servers.sql`DROP SCHEMA IF EXISTS pgboss CASCADE`))
  return (role: "producer" | "worker" | "drain") => startWithOrder("pg-boss", trial, pace, node, module, role)
})

/** A transactional worker with one INSERT for each batch, on a backlog that is already there. */
export const pgBoss: Contender = {
  name: "pg-boss",
  whyNot,
  prepare: Effect.fnUntraced(function* (trial) {
    const start = yield* starter(trial, { recordsPerTransaction: 5_000, connections: 2 })
    yield* (yield* start("producer")).finished
    // As autovacuum would while a backlog builds up. The planner needs statistics, and the run should not pay for them.
    yield* trial.servers.sql`VACUUM ANALYZE pgboss.job`
    return Effect.flatMap(start("drain"), printedStartMs)
  })
}

/** The same worker, up and idle. The clock starts with the first `send` or `insert` in a producer's transaction. */
export const pgBossEnqueuing = (pace: Pace): Contender => ({
  name: "pg-boss",
  whyNot,
  prepare: Effect.fnUntraced(function* (trial) {
    const start = yield* starter(trial, pace)
    const worker = yield* Effect.tap(start("worker"), untilProcessing)
    return start("producer").pipe(Effect.flatMap(printedStartMs), Effect.tap(untilAllStored(trial, worker)))
  })
})
