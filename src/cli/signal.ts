import * as Effect from "effect/Effect"

/** Waits for SIGINT or SIGTERM. The listeners stay, since under npm one Ctrl-C arrives twice. */
export const signalled: Effect.Effect<void> = Effect.async((resume) => {
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => resume(Effect.void))
})
