import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { emptyOutcome, extendOutcome, type Outcome } from "../source/outcome.ts"
import { type Batch, MAX_SAVEPOINTS, Segment, TRANSACTION_MS } from "./segment.ts"

/** The records up to `end` have run, and all their rows are sent. The transaction can be committed. */
export interface Ran {
  readonly end: number
  readonly outcome: Outcome
}

/** The transaction cannot go on, for a reason that is no record's fault: a conflict, an outage or the like. */
export class Aborted extends Data.TaggedClass("Aborted")<{ readonly error: unknown }> {}

/** These records failed, but perhaps not by their own fault. Roll back, and run the records up to `end` again. */
export class Doubted extends Data.TaggedClass("Doubted")<{
  readonly indexes: ReadonlyArray<number>
  readonly end: number
}> {}

/**
 * Runs records from `first`, and before `limit`, in the batch's transaction, with the result of running them one by one.
 *
 * When a segment breaks, it is rewound and the records run again in smaller ones, until the failing record is alone in
 * its segment. Only that is a verdict: then the database was exactly as the records before it left it.
 */
export const runBatch = (batch: Batch, first: number, limit: number): Effect.Effect<Ran, Aborted | Doubted> =>
  Effect.gen(function* () {
    const { runner, transaction } = batch
    yield* ask(async () => {
      for (const table of runner.tables) transaction.layout(table) ?? (await transaction.readLayout(table))
    })
    const outcome = emptyOutcome()
    const doubted: Array<number> = []
    const deadline = performance.now() + TRANSACTION_MS
    let search: Search | undefined
    let lastVerdict = first
    let at = first
    const hasRoom = () =>
      transaction.savepoints < MAX_SAVEPOINTS && (search !== undefined || performance.now() < deadline)

    while (at < limit && (at === first || hasRoom())) {
      transaction.checkpoint()
      const segment = new Segment(batch, at, Math.min(limit, search ? narrow(search, at) : at + runner.segmentSize))
      yield* segment.run()
      if (transaction.fatal !== undefined) return yield* Effect.fail(new Aborted(transaction.fatal))
      if (segment.broken === undefined) {
        extendOutcome(outcome, segment.outcome)
        if (search === undefined && segment.end - at === runner.segmentSize) runner.segmentSize *= 2
        at = segment.end
        if (search !== undefined && at >= search.end) search = undefined
        continue
      }
      transaction.rewind()
      if (segment.end - at > 1) {
        search = { end: segment.end, suspect: segment.broken.suspect }
        continue
      }
      const { reason, unclear } = segment.broken.failure
      if (unclear && !batch.doubts.has(at)) doubted.push(at)
      outcome.deadLetters.push({ index: at, reason: unclear ? { ...reason, attempts: 2 } : reason })
      runner.segmentSize = Math.max(1, at - lastVerdict)
      lastVerdict = ++at
      search = undefined
    }

    // A row refused on the word of an outdated catalog deserves another try.
    const refused = outcome.deadLetters.some(({ reason }) => reason.kind === "refused")
    const outdated = refused && !(yield* ask(() => transaction.layoutsHold()))
    if (outdated || doubted.length > 0)
      return yield* Effect.fail(new Doubted({ indexes: outdated ? [] : doubted, end: at }))
    return { end: at, outcome }
  })

/** A record before `end` breaks its segment. */
interface Search {
  readonly end: number
  readonly suspect: number | undefined
}

/** Where the next segment ends: just before or after the suspect, else halfway. */
const narrow = ({ end, suspect }: Search, at: number): number =>
  suspect !== undefined && suspect >= at ? Math.max(suspect, at + 1) : at + Math.max(1, (end - at) >> 1)

const ask = <A>(question: () => Promise<A>): Effect.Effect<A, Aborted> =>
  Effect.tryPromise({ try: question, catch: (error) => new Aborted({ error }) })
