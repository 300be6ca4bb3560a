import * as Effect from "effect/Effect"
import { Aborted, aborted, Doubted, type Ran, runSegments } from "./bisect.ts"
import { DedupeKeys } from "./dedupe.ts"
import { Starter } from "./start.ts"
import { Window } from "./window.ts"
import type { Work } from "./work.ts"

/** Runs a batch's records in its transaction, with the result of running them one by one. */
export const runBatch: (work: Work) => Effect.Effect<Ran, Aborted | Doubted> = Effect.fnUntraced(function* (work) {
  const { bound, transaction, notes, revoked } = work
  const ask = <A>(question: () => Promise<A>) =>
    Effect.tryPromise({ try: () => (revoked ? Promise.race([question(), revoked]) : question()), catch: aborted })
  notes.sightings = []
  for (const model of bound.tables) transaction.table(model) ?? (yield* ask(() => transaction.readTable(model)))
  const dedupe = bound.handler.dedupe && new DedupeKeys(work)
  if (dedupe !== undefined) {
    const hung = yield* revoked
      ? Effect.raceFirst(
          dedupe.readAhead(),
          ask(() => revoked)
        )
      : dedupe.readAhead()
    if (hung !== undefined) return yield* Effect.fail(new Doubted({ indexes: [hung], end: work.limit }))
    yield* ask(() => dedupe.load())
  }
  const window = new Window(work, new Starter(work, dedupe, yield* Effect.runtime()), dedupe)
  const segments = Effect.flatMap(
    ask(() => runSegments({ work, window, dedupe })),
    (ended) => (ended instanceof Aborted || ended instanceof Doubted ? Effect.fail(ended) : Effect.succeed(ended))
  )
  const ran = yield* Effect.onExit(segments, (exit) => {
    // If we were interrupted or revoked, this ends the segment.
    if (exit._tag === "Failure") transaction.abort(exit.cause)
    window.close(exit._tag === "Success" ? exit.value.end : work.limit)
    return Effect.void
  })
  // A row refused on the word of an outdated catalog deserves another try, and so does a key that was just taken.
  const refused = notes.doubts.size > 0 || ran.outcome.deadLetters.some(({ reason }) => reason.kind === "refused")
  const holds =
    (!refused || (yield* ask(() => transaction.tablesHold()))) &&
    (dedupe === undefined || (yield* ask(() => dedupe.store())))
  return holds ? ran : yield* Effect.fail(new Doubted({ indexes: [], end: ran.end }))
})
