import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Config } from "../config/config.ts"
import type { CannotListen } from "../http/bind.ts"
import { inTime } from "../http/deadline.ts"
import { readBacklog } from "../intake/outbox/table.ts"
import { pingDatabase } from "../postgres/direct.ts"
import { describeError } from "../postgres/failure.ts"
import { openPool } from "../postgres/pool.ts"
import { command, openRedis } from "../redis/connection.ts"
import { readStatus } from "../source/operate/status.ts"
import { formatMetrics, PROMETHEUS_TYPE } from "../telemetry/prometheus.ts"
import { listIntakeMetrics, listMetrics, outboxMetric } from "./metrics.ts"
import { type Page, servePages } from "./pages.ts"
import type { Workers } from "./supervisor.ts"

/** Serves `/metrics`, `/healthz` and `/readyz` until the scope closes, if `metrics.port` is set. */
export const monitor = (
  config: Config,
  workers: Workers,
  draining: Deferred.Deferred<void>
): Effect.Effect<void, CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    if (config.metrics === undefined) return
    // Both dial on first use.
    const redis = yield* openRedis(config.redis)
    const pool = yield* openPool(config.postgresql, 1)
    const names = config.queues.map((queue) => queue.name)

    const statuses = Effect.allSuccesses(
      config.queues.map((queue) => inTime(readStatus(redis, queue), String)),
      { concurrency: "unbounded" }
    )
    const backlog =
      config.main.outbox === false
        ? Effect.succeed(undefined)
        : Effect.orElseSucceed(inTime(readBacklog({ pool }, config.queues), String), () => undefined)
    const metrics = Effect.map(
      Effect.all([statuses, backlog], { concurrency: "unbounded" }),
      ([statuses, backlog]): Page => ({
        status: 200,
        type: PROMETHEUS_TYPE,
        body: formatMetrics([
          ...listMetrics(names, workers, statuses),
          outboxMetric(names, backlog),
          ...listIntakeMetrics(config, workers)
        ])
      })
    )

    const pingRedis = command(redis, () => redis.ping())
    const readiness = Effect.gen(function* () {
      const reasons = yield* Effect.all([whyDown("Redis", pingRedis), whyDown("PostgreSQL", pingDatabase({ pool }))], {
        concurrency: "unbounded"
      })
      if (workers.ready.size === 0) reasons.push("No worker is ready\n")
      if (config.intake !== undefined && !workers.isIntakeUp) reasons.push("The intake is not listening\n")
      if (yield* Deferred.isDone(draining)) reasons.push("Shutting down\n")
      const body = reasons.join("")
      return body === "" ? OK : { status: 503, body }
    })

    const pages = new Map([
      ["/metrics", metrics],
      ["/healthz", Effect.succeed(OK)],
      ["/readyz", readiness]
    ])
    yield* servePages(config.metrics, pages)
    yield* Effect.logInfo(`Serving metrics on ${config.metrics.host}, port ${config.metrics.port}`)
  })

const OK: Page = { status: 200, body: "ok\n" }

/** A line, or nothing if the server answers. */
const whyDown = (server: string, ping: Effect.Effect<unknown, unknown>): Effect.Effect<string> =>
  Effect.match(inTime(ping, String), {
    onSuccess: () => "",
    onFailure: (error) => `${server} is unavailable: ${describeError(error)}\n`
  })
