import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"

/** The stages of stopping, in order. Each is reached once. */
export interface Shutdown {
  /** No more claims are taken, and no worker is replaced. */
  readonly draining: Deferred.Deferred<void>
  /** Unfinished claims are handed back. */
  readonly stopping: Deferred.Deferred<void>
}

/** Workers get this long to hand back their claims before they are killed. */
export const HAND_BACK_MS = 1_000

/** The first SIGINT or SIGTERM drains. A second one, or the end of the grace period, stops. */
export const makeShutdown = (graceSeconds: number): Effect.Effect<Shutdown, never, Scope.Scope> =>
  Effect.gen(function* () {
    const draining = yield* Deferred.make<void>()
    const stopping = yield* Deferred.make<void>()
    const signalled = yield* Effect.makeLatch()
    let firstAt: number | undefined
    const onSignal = () => {
      if (firstAt === undefined) signalled.unsafeOpen()
      else if (!isEcho(firstAt)) Deferred.unsafeDone(stopping, Effect.void)
      firstAt ??= performance.now()
    }
    yield* Effect.acquireRelease(
      Effect.sync(() => process.on("SIGINT", onSignal).on("SIGTERM", onSignal)),
      () => Effect.sync(() => process.off("SIGINT", onSignal).off("SIGTERM", onSignal))
    )
    const announce = Effect.logInfo(
      `Finishing the claims in hand, for up to ${graceSeconds} s. Signal again to stop now`
    )
    yield* Effect.forkScoped(signalled.whenOpen(Effect.zipRight(Deferred.done(draining, Exit.void), announce)))
    // Handing back is part of the grace period, so that the process is gone by its end.
    const finishMs = Math.max(graceSeconds * 1000 - HAND_BACK_MS, graceSeconds * 500)
    yield* Effect.forkScoped(Effect.zipRight(draining, Effect.delay(Deferred.done(stopping, Exit.void), finishMs)))
    return { draining, stopping }
  })

/** Under npm or npx, one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const isEcho = (firstAt: number): boolean =>
  process.env.npm_command !== undefined && process.stdin.isTTY === true && performance.now() - firstAt < 200
