import * as Data from "effect/Data"
import { SharedStatementFailed } from "../transaction/needs.ts"
import { type Accepted, addFailure, extendAccepted, nothingAccepted } from "./accept.ts"
import { witnessesOf } from "./evidence.ts"
import { failureOfError } from "./failure.ts"
import { type Batch, hasRoom, runSegment } from "./segment.ts"
import { suspicionOf } from "./suspicion.ts"
import { TimedOut } from "./watchdog.ts"

/** The records up to `end` have run, and all their rows are sent. The transaction can be committed. */
export interface Ran extends Accepted {
  readonly end: number
}

/** The transaction cannot go on, for a reason that is no record's fault: a conflict, an outage or the like. */
export class Aborted extends Data.TaggedClass("Aborted")<{ readonly error: unknown }> {}

export const aborted = (error: unknown): Aborted => new Aborted({ error })

/** These records failed, but perhaps not by their own fault. Roll back, weigh the notes' sightings, and run the records up to `end` again. */
export class Doubted extends Data.TaggedClass("Doubted")<{
  readonly indexes: ReadonlyArray<number>
  readonly end: number
}> {}

/** More suspects than this in one transaction would tell nothing new, unless as many have proved to be at fault. */
const ENOUGH_SUSPECTS = 32

/** A record before `end` breaks its segment. */
interface Search {
  readonly end: number
  readonly suspect: number | undefined
}

/**
 * Runs a batch as segments. When one breaks, it is rewound and its records are accepted again in smaller ones, until
 * the failing record is alone. Only that is a verdict: then the database was exactly as the records before it left it.
 */
export const runSegments = async (batch: Batch): Promise<Ran | Aborted | Doubted> => {
  const { work, window, dedupe } = batch
  const { transaction, notes, first, limit } = work
  const { habits } = work.bound
  const accepted = nothingAccepted()
  const doubted: Array<number> = []
  let search: Search | undefined
  let lastVerdict = first
  let at = first
  let suspectsLeft = Math.max(ENOUGH_SUSPECTS, notes.blamedSingly)

  const goesOn = () => window.isReady(at) && (search ? !transaction.crowded : hasRoom(batch, performance.now()))

  while (at < limit && (at === first || goesOn())) {
    transaction.checkpoint()
    dedupe?.checkpoint()
    const until = Math.min(limit, search ? narrow(search, at) : at + habits.segmentSize)
    const segment = await runSegment(batch, at, until, search !== undefined)
    const { end } = segment
    const { halt, memory } = transaction
    if (halt?._tag === "Aborted") return new Aborted({ error: halt.error })
    const failure = halt === undefined ? segment.failure : failureOfError(halt.error)
    if (failure === undefined && !memory.lockedTooLate) {
      extendAccepted(accepted, segment)
      notes.sightings.push(witnessesOf(segment.executed, end - at))
      window.release(at, end)
      if (search === undefined && end - at === habits.segmentSize) habits.segmentSize *= 2
      if (search !== undefined && end >= search.end) search = undefined
      at = end
      continue
    }
    // Searching for a record that is known to be slow would only cost its timeout again.
    if (halt?.error instanceof TimedOut && !notes.doubts.has(end - 1))
      return new Doubted({ indexes: [...doubted, end - 1], end })
    transaction.rewind()
    dedupe?.rewind()
    if (failure === undefined) continue
    const isShared = halt?.error instanceof SharedStatementFailed
    if (end - at > 1) search = { end, suspect: halt === undefined || isShared ? end - 1 : halt.suspect }
    // Its own statements tell whose fault it is, and let the handler see the refusal of a row that it asked for.
    else if (isShared || (halt !== undefined && segment.guessed)) window.runCarefully(at)
    else {
      const suspicion = suspicionOf(work, at, failure)
      if (suspicion !== undefined)
        notes.sightings.push({
          _tag: "Suspect",
          index: at,
          suspicion,
          failedAtMs: performance.now(),
          calledOut: segment.calledOut
        })
      if (suspicion !== undefined || (failure.unclear && !notes.doubts.has(at))) doubted.push(at)
      addFailure(accepted.outcome, work, at, failure)
      // Its ids stay taken, as in a sequence, so that the records after it keep theirs.
      for (const step of window.stepsOf(at)) if (step.kind === "draw") memory.take(step)
      habits.segmentSize = Math.max(1, at - lastVerdict)
      lastVerdict = ++at
      search = undefined
      if (suspicion !== undefined && --suspectsLeft === 0) break
    }
  }
  return doubted.length > 0 ? new Doubted({ indexes: doubted, end: at }) : { ...accepted, end: at }
}

/** Where the next segment ends: just before or after the suspect, else halfway. */
const narrow = ({ end, suspect }: Search, at: number): number =>
  suspect !== undefined && suspect >= at ? Math.max(suspect, at + 1) : at + Math.max(1, (end - at) >> 1)
