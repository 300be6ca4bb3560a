import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type { FollowUp } from "../database/attempt.ts"
import { emptyOutcome, extendOutcome, type Outcome } from "../source/outcome.ts"
import { DedupeKeys } from "./dedupe.ts"
import { type Batch, Segment, TRANSACTION_MS } from "./segment.ts"
import { addFailure } from "./verdict.ts"

/** What a batch starts from. */
type Work = Omit<Batch, "dedupe" | "reusable">

/** The records up to `end` have run, and all their rows are sent. The transaction can be committed. */
export interface Ran {
  readonly end: number
  readonly outcome: Outcome
  /** All but the emits, which are part of the outcome. */
  readonly followUps: ReadonlyArray<FollowUp>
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
export const runBatch = (work: Work, first: number, limit: number): Effect.Effect<Ran, Aborted | Doubted> =>
  Effect.gen(function* () {
    const { runner, transaction } = work
    yield* ask(async () => {
      for (const table of runner.tables) transaction.layout(table) ?? (await transaction.readLayout(table))
    })
    const dedupe = runner.handler.dedupe && (yield* loadDedupeKeys(work, first, limit))
    const reusable: Batch["reusable"] = new Array(limit)
    // Dead objects in V8's old generation still point here, and would get every row promoted before it is freed.
    const release = Effect.sync(() => reusable.fill(undefined))
    const ran = yield* Effect.ensuring(runSegments({ ...work, dedupe, reusable }, first, limit), release)
    // A row refused on the word of an outdated catalog deserves another try, and so does a key that was just taken.
    const refused = work.doubts.size > 0 || ran.outcome.deadLetters.some(({ reason }) => reason.kind === "refused")
    const holds = yield* ask(
      async () => (!refused || (await transaction.layoutsHold())) && (await dedupe?.store()) !== false
    )
    return holds ? ran : yield* Effect.fail(new Doubted({ indexes: [], end: ran.end }))
  })

const loadDedupeKeys = (
  { claim, runner, transaction, verdicts }: Work,
  first: number,
  limit: number
): Effect.Effect<DedupeKeys, Aborted> =>
  Effect.gen(function* () {
    const keys = new DedupeKeys(transaction, runner)
    const exits = yield* Effect.forEach(claim.records.slice(first, limit), (bytes, i) =>
      // Decoding it may be the very thing that a record with a verdict was blamed for.
      verdicts.has(first + i) ? Effect.succeed(undefined) : Effect.exit(keys.readAhead(first + i, bytes))
    ).pipe(Effect.provide(runner.context))
    yield* ask(() => keys.load(exits.flatMap((exit) => (exit?._tag === "Success" ? [exit.value] : []))))
    return keys
  })

const runSegments = (batch: Batch, first: number, limit: number): Effect.Effect<Ran, Aborted | Doubted> =>
  Effect.gen(function* () {
    const { runner, transaction, claim, dedupe, doubts } = batch
    const outcome = emptyOutcome()
    const followUps: Array<FollowUp> = []
    const doubted: Array<number> = []
    const deadline = performance.now() + TRANSACTION_MS
    let search: Search | undefined
    let lastVerdict = first
    let at = first
    const hasRoom = () => !transaction.crowded && (search !== undefined || performance.now() < deadline)

    while (at < limit && (at === first || hasRoom())) {
      transaction.checkpoint()
      dedupe?.checkpoint()
      const segment = new Segment(batch, at, Math.min(limit, search ? narrow(search, at) : at + runner.segmentSize))
      yield* segment.run()
      if (transaction.fatal !== undefined) return yield* Effect.fail(new Aborted(transaction.fatal))
      if (segment.broken === undefined) {
        extendOutcome(outcome, segment.outcome)
        for (const followUp of segment.followUps) followUps.push(followUp)
        if (search === undefined && segment.end - at === runner.segmentSize) runner.segmentSize *= 2
        at = segment.end
        if (search !== undefined && at >= search.end) search = undefined
        continue
      }
      const { failure, suspect } = segment.broken
      // Searching for a record that is known to be slow would only cost its timeout again.
      if (failure.reason.kind === "timeout" && suspect !== undefined && !doubts.has(suspect)) {
        return yield* Effect.fail(new Doubted({ indexes: [...doubted, suspect], end: segment.end }))
      }
      transaction.rewind()
      dedupe?.rewind()
      if (segment.end - at > 1) {
        search = { end: segment.end, suspect }
        continue
      }
      if (failure.unclear && !doubts.has(at)) doubted.push(at)
      addFailure(outcome, claim, at, failure)
      runner.segmentSize = Math.max(1, at - lastVerdict)
      lastVerdict = ++at
      search = undefined
    }

    if (doubted.length > 0) return yield* Effect.fail(new Doubted({ indexes: doubted, end: at }))
    return { end: at, outcome, followUps }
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
