import * as Effect from "effect/Effect"
import { Stopped } from "../../../harness/exit.ts"
import { base } from "../../workloads/base/workload.ts"
import { drawsFor } from "../../workloads/scatter.ts"

export interface Load {
  readonly recordsPerSecond: number
  readonly seconds: number
}

export type Push = (record: string) => Promise<unknown>

/** Milliseconds from the start. Each is drawn by itself, as from independent producers, so none keeps a timer's step. */
export const arrivalsMs = ({ recordsPerSecond, seconds }: Load, seed: number): Array<number> => {
  const draw = drawsFor(seed)
  return Array.from({ length: recordsPerSecond * seconds }, () => draw(seconds * 1e6) / 1000).sort((a, b) => a - b)
}

/** Epoch milliseconds with their fraction. Set at a tick of the wall clock, which is the one that PostgreSQL reads. */
const makeFineClock = (): (() => number) => {
  const tickMs = Date.now() + 1
  while (Date.now() < tickMs);
  const originMs = Date.now() - performance.now()
  return () => originMs + performance.now()
}

/** Gives the time of each push. No push waits for the reply to another, so a slow server cannot lower the load. */
export const pushAt = (
  push: Push,
  arrivals: ReadonlyArray<number>,
  firstSeq: number
): Effect.Effect<Array<number>, Stopped> =>
  Effect.gen(function* () {
    const nowMs = makeFineClock()
    const startMs = nowMs()
    const pushedAtMs: Array<number> = []
    const replies: Array<Promise<unknown>> = []
    const errors: Array<unknown> = []
    for (const arrivalMs of arrivals) {
      const earlyMs = startMs + arrivalMs - nowMs()
      if (earlyMs > 0) yield* Effect.sleep(Math.ceil(earlyMs))
      const record = base.record(firstSeq + pushedAtMs.length)
      pushedAtMs.push(nowMs())
      replies.push(push(record).catch((error) => errors.push(error)))
    }
    yield* Effect.promise(() => Promise.all(replies))
    if (errors.length > 0) return yield* new Stopped({ message: `A push failed: ${errors[0]}` })
    return pushedAtMs
  })
