import * as Effect from "effect/Effect"

/** A server that is down must not keep a page, a scrape or a probe from its answer. */
const DEADLINE_SECONDS = 2

/** Gives up on a silent server, and does not wait for the question to be cancelled either. */
export const inTime = <A, E, Late>(
  question: Effect.Effect<A, E>,
  late: (message: string) => Late
): Effect.Effect<A, E | Late> =>
  Effect.timeoutFail(Effect.disconnect(question), {
    duration: DEADLINE_SECONDS * 1000,
    onTimeout: () => late(`no answer in ${DEADLINE_SECONDS} s`)
  })
