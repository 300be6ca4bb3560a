import * as Effect from "effect/Effect"
import { type Failure, makeReason } from "../batch/failure.ts"
import type { Config, QueueConfig } from "../config/config.ts"
import type { Claim } from "../record/claim.ts"
import { forkWorker } from "./child.ts"

/** Once may be the machine, or an operator. */
const STRIKES = 3

/**
 * Commits a claim that may be killing its workers. Its records run one at a time, in a process that does nothing else,
 * so when that process dies or hangs there is no doubt which record was running. The caller keeps the lease.
 */
export const isolateClaim = (config: Config, name: string, queue: QueueConfig, claim: Claim): Effect.Effect<void> =>
  Effect.gen(function* () {
    yield* Effect.logWarning(
      `A claim has lost its worker ${claim.takeovers} times. Running its records one by one, apart`
    )
    const strikes = new Map<number, number>()
    const verdicts = new Map<number, Failure>()
    while (true) {
      const seen: { running?: number | undefined; done?: true; failure?: string } = {}
      const start = {
        _tag: "Start",
        name: `${name}-apart`,
        config,
        isolated: { queue: queue.name, claim, verdicts }
      } as const
      const how = yield* forkWorker(start, queue.timeoutSeconds, (message) => {
        if (message._tag === "Running") seen.running = message.index
        if (message._tag === "Done") seen.done = true
        if (message._tag === "Failed") seen.failure = message.message
      }).pipe(
        Effect.flatMap((child) => child.exited),
        Effect.scoped
      )
      if (seen.done) return
      if (seen.running === undefined) {
        yield* Effect.logWarning(`The process for that claim ended between records: ${seen.failure ?? how}`)
        yield* Effect.sleep(seen.failure === undefined ? "200 millis" : "5 seconds")
        continue
      }
      const attempts = (strikes.get(seen.running) ?? 0) + 1
      strikes.set(seen.running, attempts)
      if (attempts < STRIKES) continue
      const reason = makeReason("crash", `The record brings its process down: ${how}`, { attempts })
      verdicts.set(seen.running, { reason, unclear: false })
    }
  })
