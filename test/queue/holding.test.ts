import { Effect, Fiber, TestClock, TestContext } from "effect"
import { expect, test } from "vitest"
import { keepingLease } from "../../src/queue/holding.ts"
import { CurrentQueue, Leasing } from "../../src/queue/services.ts"

/** Holds a claim that Redis no longer knows, for a whole lease. */
const holdGoneClaim = (stage?: "committed") => {
  let renewals = 0
  const renew = () => Effect.sync(() => renewals++ < 0)
  return Effect.gen(function* () {
    const fiber = yield* Effect.fork(
      keepingLease((hold) => {
        hold({ id: "gone" }, stage)
        return Effect.delay(Effect.succeed("finished"), "3900 millis")
      })
    )
    yield* TestClock.adjust("4 seconds")
    return { end: yield* Fiber.join(fiber), renewals }
  }).pipe(
    Effect.provideService(CurrentQueue, { queue: { leaseSeconds: 4 } }),
    Effect.provideService(Leasing, { renew }),
    Effect.provide(TestContext.TestContext),
    Effect.runPromise
  )
}

test("work on a claim is interrupted once its lease is lost", async () => {
  expect(await holdGoneClaim()).toEqual({ end: "lost", renewals: 1 })
})

test("an acknowledgement is not interrupted by having deleted its own claim, and keeps asking for the lease", async () => {
  expect(await holdGoneClaim("committed")).toEqual({ end: "finished", renewals: 3 })
})
