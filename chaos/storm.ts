import * as Console from "effect/Console"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Stopped } from "../harness/exit.ts"
import type { EmbeddedError } from "../src/embedded/error.ts"
import type { Clients } from "./clients.ts"
import { feed } from "./feed.ts"
import { BATCH_SIZE, WORKERS } from "./millrace.ts"
import type { Options } from "./options.ts"
import { type Fault, planFaults } from "./plan.ts"
import type { Watcher } from "./proxy.ts"
import { strike, type Targets } from "./strike.ts"
import { queues } from "./workload.ts"

export interface Stage extends Targets {
  readonly clients: Clients
  /** Both proxies report to whatever is set here. */
  readonly wire: { watch: Watcher | undefined }
}

/** Feeds the records, a share with each fault, and returns when all are done. Fails if Millrace stalls or exits. */
export const storm = (stage: Stage, options: Options): Effect.Effect<void, Stopped | EmbeddedError> =>
  Effect.gen(function* () {
    const { run, clients } = stage
    const { seed, records, faults } = options
    const share = Math.floor(records / Math.max(1, faults))
    // It only ends a run that is stuck, so it allows for a crowded machine.
    const patienceSeconds = 60 + Math.ceil(share / 1000)
    const within = (what: string) =>
      Effect.timeoutFail({
        duration: patienceSeconds * 1000,
        onTimeout: () => new Stopped({ message: `Waited ${patienceSeconds} s for ${what}.` })
      })
    const push = (first: number, end: number) => Effect.promise(() => feed(clients.redis, seed, first, end))
    // Earlier claims may still be out, so one fault's recovery runs into the next fault.
    const isReady = async () =>
      (await clients.redis.exists(queues.events, queues.postings)) === 0 && run.workers().length === WORKERS

    for (const [index, fault] of planFaults(seed, faults).entries()) {
      yield* until(isReady).pipe(within("the workers to take the waiting records"))
      // The share's own claims must be enough to bring the moment about.
      const skip = Math.min(fault.skip, Math.floor(share / BATCH_SIZE / 2))
      const struck = ambush(stage, { ...fault, skip })
      yield* Effect.all([struck, push(index * share, (index + 1) * share)], { concurrency: 2 }).pipe(
        within(`the chance to ${fault.kind} at ${fault.moment}`)
      )
      yield* Console.log(`Fault ${index + 1} of ${faults}: ${fault.kind}, at ${fault.moment}`)
    }
    yield* Effect.zipRight(
      push(faults * share, records),
      until(() => isDrained(clients))
    ).pipe(within("the last records"))
    // Rows that stay are for the checker to report.
    yield* Effect.timeoutOption(
      until(() => isPruned(clients)),
      "15 seconds"
    )
  }).pipe(
    Effect.raceFirst(
      Effect.flatMap(
        stage.run.succeeded,
        () => new Stopped({ message: `millrace run ended:\n${stage.run.lastOutput()}` })
      )
    )
  )

/** Waits for the fault's moment, strikes, and repairs. */
const ambush = (stage: Stage, fault: Fault): Effect.Effect<void, EmbeddedError> =>
  Effect.gen(function* () {
    const repair = yield* Deferred.make<Effect.Effect<void, EmbeddedError>>()
    let seen = 0
    stage.wire.watch = (moment, cut) => {
      if (moment !== fault.moment || seen++ < fault.skip) return
      stage.wire.watch = undefined
      Deferred.unsafeDone(repair, Effect.succeed(strike(stage, fault, cut)))
    }
    yield* Effect.flatten(repair)
  }).pipe(
    Effect.ensuring(
      Effect.sync(() => {
        stage.wire.watch = undefined
      })
    )
  )

const until = (isMet: () => Promise<boolean>): Effect.Effect<unknown> =>
  Effect.repeat(Effect.promise(isMet), { until: (met) => met, schedule: Schedule.spaced("20 millis") })

/** One command for all queues, since an emit moves from one to another. */
const isDrained = async ({ redis }: Clients): Promise<boolean> =>
  (await redis.exists(Object.values(queues).flatMap((queue) => [queue, `millrace:{${queue}}:claims`]))) === 0

const isPruned = ({ postgres }: Clients): Promise<boolean> =>
  postgres.query("SELECT FROM millrace.ledger LIMIT 1").then(
    ({ rowCount }) => rowCount === 0,
    () => false
  )
