import * as Effect from "effect/Effect"
import type { TraceSettings } from "./trace-settings.ts"

/** Sends the effect's spans to a collector. With no settings, the exporter is not even loaded. */
export const withTracing = <A, E>(
  effect: Effect.Effect<A, E>,
  settings: TraceSettings | undefined,
  worker: string
): Effect.Effect<A, E> =>
  settings === undefined
    ? effect
    : Effect.promise(() => import("./otlp.ts")).pipe(
        Effect.flatMap(({ otlpTracer }) => otlpTracer(settings, worker)),
        Effect.flatMap((tracer) => Effect.withTracer(effect, tracer)),
        Effect.scoped
      )
