import * as Effect from "effect/Effect"
import { Aborted, Doubted, type Ran, runSegments } from "./bisect.ts"
import { DedupeKeys } from "./dedupe.ts"
import { Starter } from "./start.ts"
import { Window } from "./window.ts"
import type { Work } from "./work.ts"

/** Runs a batch's records in its transaction, with the result of running them one by one. */
export const runBatch = (work: Work): Effect.Effect<Ran, Aborted | Doubted> =>
  Effect.gen(function* () {
    const { bound, transaction, notes } = work
    notes.sightings = []
    yield* ask(async () => {
      for (const model of bound.tables) transaction.table(model) ?? (await transaction.readTable(model))
    })
    const dedupe = bound.handler.dedupe && new DedupeKeys(work)
    if (dedupe !== undefined) {
      const hung = yield* dedupe.readAhead()
      if (hung !== undefined) return yield* Effect.fail(new Doubted({ indexes: [hung], end: work.limit }))
      yield* ask(() => dedupe.load())
    }
    const window = new Window(work, new Starter(work, dedupe, yield* Effect.runtime()), dedupe)
    const ran = yield* Effect.promise(() => runSegments({ work, window, dedupe })).pipe(
      Effect.flatMap((ended) =>
        ended instanceof Aborted || ended instanceof Doubted ? Effect.fail(ended) : Effect.succeed(ended)
      ),
      Effect.onExit((exit) =>
        Effect.sync(() => {
          // If we were interrupted, this ends the segment.
          if (exit._tag === "Failure") transaction.abort(exit.cause)
          window.close(exit._tag === "Success" ? exit.value.end : work.limit)
        })
      )
    )
    // A row refused on the word of an outdated catalog deserves another try, and so does a key that was just taken.
    const refused = notes.doubts.size > 0 || ran.outcome.deadLetters.some(({ reason }) => reason.kind === "refused")
    const holds = yield* ask(
      async () => (!refused || (await transaction.tablesHold())) && (await dedupe?.store()) !== false
    )
    return holds ? ran : yield* Effect.fail(new Doubted({ indexes: [], end: ran.end }))
  })

const ask = <A>(question: () => Promise<A>): Effect.Effect<A, Aborted> =>
  Effect.tryPromise({ try: question, catch: (error) => new Aborted({ error }) })
