import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { Database } from "../transaction/database.ts"
import { toPromise } from "./promise.ts"

type InTurn = <B, A>(begin: () => B, work: (begun: B) => Effect.Effect<A, unknown, Database>) => Promise<A>

/**
 * Makes what runs the test's calls one at a time, for as long as the scope lasts. A call whose `begin` throws has changed
 * nothing. One whose `work` fails has lost its place among the records, so the later ones fail with it.
 */
export const makeTurns = (signal: AbortSignal | undefined): Effect.Effect<InTurn, never, Database | Scope.Scope> =>
  Effect.gen(function* () {
    const [runtime, scope, turn] = [
      yield* Effect.runtime<Database>(),
      yield* Effect.scope,
      yield* Effect.makeSemaphore(1)
    ]
    let soFar: Effect.Effect<void, unknown> = Effect.void
    return (begin, work) => {
      const call = Effect.suspend(() => soFar).pipe(
        Effect.map(begin),
        Effect.flatMap((begun) =>
          Effect.onError(work(begun), (cause) => Effect.sync(() => (soFar = Effect.failCause(cause))))
        ),
        turn.withPermits(1),
        Effect.forkIn(scope),
        Effect.flatMap(Fiber.await),
        Effect.flatMap((exit) => (Exit.isInterrupted(exit) ? Effect.fail(new Error(ENDED)) : exit))
      )
      return toPromise(Effect.provide(call, runtime), signal)
    }
  })

const ENDED = "testQueues has ended and cleaned up. Await each push and advance inside its function"
