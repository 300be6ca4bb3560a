import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Tracer from "effect/Tracer"
import { count, observe } from "./meter.ts"

/** How a batch's transaction ended. */
export type Ending =
  | { readonly outcome: "committed"; readonly records: number; readonly dead: number; readonly redelivered: number }
  | { readonly outcome: "conflict" | "rerun" | "overtaken" | "failed"; readonly error: string }

/** It sends its spans nowhere. */
const idleTracer = Context.get(DefaultServices.liveServices, Tracer.Tracer)

/** Counts and times a batch's transaction. Where there is a tracer, it gets a span too. */
export const measureBatch = <A, E, R>(
  batch: { readonly queue: string; readonly records: number; readonly attempt: number },
  run: (span: Tracer.Span | undefined) => Effect.Effect<A, E, R>,
  endingOf: (exit: Exit.Exit<A, E>) => Ending | undefined
): Effect.Effect<A, E, R> =>
  Effect.acquireUseRelease(
    Effect.map(
      Effect.tracerWith((tracer): Effect.Effect<Tracer.Span | undefined> => {
        if (tracer === idleTracer) return Effect.succeed(undefined)
        return Effect.makeSpan(`process ${batch.queue}`, {
          root: true,
          kind: "consumer",
          captureStackTrace: false,
          attributes: {
            "messaging.system": "redis",
            "messaging.operation.type": "process",
            "messaging.destination.name": batch.queue,
            "messaging.batch.message_count": batch.records,
            "millrace.attempt": batch.attempt
          }
        })
      }),
      (span) => ({ span, startedAt: performance.now() })
    ),
    ({ span }) => run(span),
    ({ span, startedAt }, exit) => {
      const ending = endingOf(exit)
      const counted = count(batch.queue, (tally) => {
        observe(tally, "transactionSeconds", (performance.now() - startedAt) / 1000)
        if (ending?.outcome === "committed") observe(tally, "batchRecords", ending.records)
      })
      return span === undefined ? counted : Effect.zipRight(counted, endSpan(span, ending, exit))
    }
  )

/** With no `ending`, the batch was interrupted or met a defect, which `exit` tells. */
const endSpan = (
  span: Tracer.Span,
  ending: Ending | undefined,
  exit: Exit.Exit<unknown, unknown>
): Effect.Effect<void> =>
  Effect.clockWith((clock) =>
    Effect.sync(() => {
      span.attribute("millrace.outcome", ending?.outcome ?? (Exit.isInterrupted(exit) ? "interrupted" : "failed"))
      if (ending?.outcome === "committed") {
        span.attribute("messaging.batch.message_count", ending.records)
        span.attribute("millrace.records.stored", ending.records - ending.dead - ending.redelivered)
        span.attribute("millrace.records.dead", ending.dead)
        span.attribute("millrace.records.redelivered", ending.redelivered)
      }
      const told = ending !== undefined && "error" in ending ? Exit.fail(new Error(ending.error)) : Exit.asVoid(exit)
      span.end(clock.unsafeCurrentTimeNanos(), told)
    })
  )
