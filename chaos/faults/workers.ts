import * as Effect from "effect/Effect"
import type { Stopped } from "../../harness/exit.ts"
import { WORKERS } from "../millrace.ts"
import type { Fault } from "../plan.ts"
import type { Stage } from "../stage.ts"
import { announcements, expecting, until } from "../watch.ts"
import { queues } from "../workload.ts"
import { ambush } from "./ambush.ts"

/** Kills or freezes workers that are at work, and not still starting. */
export const strikeWorkers = (stage: Stage, fault: Fault<"workers">): Effect.Effect<void, Stopped> =>
  Effect.gen(function* () {
    const { run } = stage
    const areAtWork = async () => (await announcements(stage, queues.events)).length >= WORKERS
    yield* until(areAtWork).pipe(expecting("all workers to be at work"))
    const workers = run.workers()
    const victims = fault.kind.endsWith("all workers") ? workers : workers.slice(fault.worker, fault.worker + 1)
    const signal = (name: Parameters<typeof run.signal>[1]) => {
      for (const pid of victims) run.signal(pid, name)
    }
    const kill = ambush(stage, fault, () => signal("SIGKILL"))
    const freeze = ambush(stage, fault, () => signal("SIGSTOP")).pipe(
      Effect.zipRight(Effect.sleep(fault.lastsMs)),
      Effect.ensuring(Effect.sync(() => signal("SIGCONT")))
    )
    yield* fault.kind.startsWith("kill") ? kill : freeze
    yield* claimsEnd(stage).pipe(expecting("the claims that it met to be done"))
  })

/**
 * A claim that loses its worker twice is run in a process of its own. Overlapping faults bring that about now and then.
 * Without this wait most claims would, and the run would spend its time on starting processes.
 */
const claimsEnd = (stage: Stage): Effect.Effect<void> =>
  Effect.gen(function* () {
    const met = new Set(yield* Effect.promise(() => listClaims(stage)))
    yield* until(async () => !(await listClaims(stage)).some((id) => met.has(id)))
  })

const listClaims = async ({ clients }: Stage): Promise<Array<string>> =>
  (await Promise.all(Object.values(queues).map((queue) => clients.redis.hkeys(`millrace:{${queue}}:claims`)))).flat()
