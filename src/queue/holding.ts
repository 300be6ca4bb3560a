import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Claim } from "../record/claim.ts"
import { bestEffort } from "./best-effort.ts"
import { CurrentQueue, Leasing, QueueSource } from "./services.ts"

/** randomUUID draws its entropy in bulk, and randomBytes for each call. */
export const newHolder = (): string => Buffer.from(randomUUID().replaceAll("-", ""), "hex").toString("base64url", 4)

/** Even a holder that has seen no claim may have one, whose reply was on its way. If this fails, the lease runs out. */
export const handBack = (holders: Iterable<string>): Effect.Effect<void, never, QueueSource> =>
  Effect.flatMap(QueueSource, (source) =>
    bestEffort(Effect.forEach(holders, source.handBack, { concurrency: "unbounded", discard: true }))
  )

/** Says whose lease to renew from now on. One that is `committed` will be gone by our own doing, so that is no loss. */
export type Hold = (claim: Claim | undefined, stage?: "committed") => void

/** Runs `work`, and renews the lease of the claim that it holds. If that is no longer ours, `work` is interrupted. */
export const keepingLease = <A, R>(
  work: (hold: Hold) => Effect.Effect<A, never, R>
): Effect.Effect<A | "lost", never, R | CurrentQueue | Leasing> =>
  Effect.gen(function* () {
    const { queue } = yield* CurrentQueue
    const { renew } = yield* Leasing
    let held: Claim | undefined
    let isCommitted = false
    // An idle lane sets no timer.
    const holding = yield* Effect.makeLatch()
    const hold: Hold = (claim, stage) => {
      held = claim
      isCommitted = stage === "committed"
      if (claim === undefined) holding.unsafeClose()
      else holding.unsafeOpen()
    }
    const untilLost = Effect.gen(function* () {
      while (true) {
        yield* holding.whenOpen(Effect.sleep((queue.leaseSeconds * 1000) / 4))
        const claim = held
        // Without Redis nobody else can take the claim either, and the check before each commit has the last word.
        const isOurs = claim === undefined || (yield* Effect.orElseSucceed(renew(claim), () => true))
        if (!isOurs && claim === held && !isCommitted) return "lost" as const
      }
    })
    return yield* Effect.raceFirst(work(hold), untilLost)
  })
