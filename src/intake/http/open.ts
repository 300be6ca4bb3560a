import * as HttpMiddleware from "@effect/platform/HttpMiddleware"
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type * as Scope from "effect/Scope"
import type { IntakeConfig, QueueConfig } from "../../config/config.ts"
import { InvalidConfig } from "../../config/load.ts"
import type { Verifier } from "../../handler/verify/verifier.ts"
import type { CannotListen } from "../../http/bind.ts"
import type { Redis } from "../../redis/connection.ts"
import type { Meter } from "../../telemetry/meter.ts"
import { type Intake, makeApp } from "./app.ts"
import { makeBudget } from "./budget.ts"
import { makeGuard } from "./guard.ts"
import { type Listening, listen } from "./listen.ts"
import { makePusher } from "./pusher.ts"
import type { Route } from "./route.ts"
import { withShortcut } from "./shortcut.ts"

export interface IntakeQueue {
  readonly queue: QueueConfig
  readonly verify: Verifier | undefined
}

/** Takes `POST /queues/NAME` for these queues until the scope closes. It does not listen unless each has a guard. */
export const openIntake = (
  config: IntakeConfig,
  queues: ReadonlyArray<IntakeQueue>,
  redis: Redis,
  meter: Meter
): Effect.Effect<Listening, InvalidConfig | CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    const routes = new Map<string, Route>()
    const problems: Array<string> = []
    for (const { queue, verify } of queues) {
      const guard = makeGuard(config, verify)
      if (Either.isLeft(guard)) problems.push(`queue "${queue.name}" cannot have an intake: ${guard.left}`)
      else routes.set(queue.name, { queue, guard: guard.right, push: yield* makePusher(redis, queue) })
    }
    if (problems.length > 0) return yield* new InvalidConfig({ problems })
    // No key can show that the token's variable is misspelt or empty.
    const open = queues.flatMap(({ queue, verify }) => ((verify ?? config.token) ? [] : [queue.name])).join(", ")
    if (open !== "") yield* Effect.logInfo(`No intake.token is set, so any program on this machine can post to ${open}`)
    const newShare = makeBudget(config.maxBufferedBytes)
    const intake: Intake = { config, routes, newShare, meter, refusedByRedis: new WeakMap() }
    const app = yield* HttpMiddleware.withTracerDisabledWhenEffect(
      NodeHttpServer.makeHandler(makeApp(intake)),
      () => true
    )
    return yield* listen(config, withShortcut(intake, app))
  })
