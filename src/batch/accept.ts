import { NotDeployed } from "../postgres/failure.ts"
import type { Redelivered } from "../record/claim.ts"
import { emptyOutcome, extendOutcome, type Outcome, type Redelivery } from "../record/outcome.ts"
import { type Emit, type FollowUp, type Step, tablesLookedUp } from "../transaction/step.ts"
import type { DedupeKeys } from "./dedupe.ts"
import type { Failure } from "./failure.ts"
import type { ClaimNotes } from "./notes.ts"
import type { Result } from "./result.ts"
import { suspicionOf } from "./suspicion.ts"
import type { Work } from "./work.ts"

/** What records have done besides their writes. */
export interface Accepted {
  readonly outcome: Outcome
  /** All but the emits, which are part of the outcome. */
  readonly followUps: Array<FollowUp>
  /** Empty unless the batch has `keepSteps`. */
  readonly steps: Array<Step>
}

export const nothingAccepted = (): Accepted => ({ outcome: emptyOutcome(), followUps: [], steps: [] })

export const extendAccepted = (accepted: Accepted, later: Accepted): void => {
  extendOutcome(accepted.outcome, later.outcome)
  for (const followUp of later.followUps) accepted.followUps.push(followUp)
  for (const step of later.steps) accepted.steps.push(step)
}

/** What is left to do for a record, with the server. */
export type Sequel =
  /** It has failed, and only a rewind can undo what it did, or set it apart from the witnesses. */
  | { readonly _tag: "Rewind"; readonly failure: Failure }
  /** It has succeeded, unless a check fails that would have waited for its own COMMIT. */
  | { readonly _tag: "CheckDeferred" }

/** Takes the result of the record whose turn it is into the transaction, or its failure into the outcome. */
export const accept = (
  work: Work,
  dedupe: DedupeKeys | undefined,
  into: Accepted,
  index: number,
  { steps, followUps, failure, behind, aborted }: Result
): Sequel | undefined => {
  const { claim, notes, keepSteps } = work
  const { memory } = work.transaction
  if (behind) {
    memory.drop()
    addRedelivery(into.outcome, notes, { index, ...(claim.histories[index] ?? NO_HISTORY), delayMs: 0, behind })
    return undefined
  }
  if (failure !== undefined) {
    // It may have seen a write of its own that the server would have refused first.
    if (aborted || memory.turn.published || memory.stages(tablesLookedUp(steps))) return { _tag: "Rewind", failure }
    if (suspicionOf(work, index, failure) !== undefined) return { _tag: "Rewind", failure }
    memory.drop()
    addFailure(into.outcome, work, index, failure)
    return undefined
  }
  memory.publish()
  dedupe?.add(index)
  notes.noteLine(index, false)
  for (const followUp of followUps) {
    if (followUp._tag !== "Emit") into.followUps.push(followUp)
    else addEmit(work, into.outcome, followUp)
  }
  if (keepSteps) for (const step of steps) into.steps.push(step)
  return memory.turn.mayHaveDeferred ? { _tag: "CheckDeferred" } : undefined
}

const addEmit = ({ bound, transaction }: Work, { emits }: Outcome, { queue, bytes, due }: Emit): void => {
  const base64 = bytes.toString("base64")
  emits.push(due === undefined ? { queue, base64 } : { queue, base64, due })
  // Only that queue's own workers would ever move it there.
  if (due === undefined || bound.configured?.has(queue) !== false) return
  const fix = "Correct the name, or add that queue to the config"
  transaction.abort(
    new NotDeployed(`Tx.emit delays a record for ${JSON.stringify(queue)}, which is no configured queue. ${fix}`)
  )
}

/** Adds a record's failure to an outcome: as a dead letter, or as a redelivery. */
export const addFailure = (outcome: Outcome, { claim, notes }: Work, index: number, failure: Failure): void => {
  if (failure.redelivery !== undefined) {
    addRedelivery(outcome, notes, { index, ...failure.redelivery })
    return
  }
  const attempts = failure.reason.attempts + (claim.histories[index]?.failures ?? 0) + (failure.unclear ? 1 : 0)
  outcome.deadLetters.push({ index, reason: { ...failure.reason, attempts } })
  notes.noteLine(index, false)
}

const NO_HISTORY: Redelivered = { failures: 0, firstFailedAt: 0 }

const addRedelivery = (outcome: Outcome, notes: ClaimNotes, redelivery: Redelivery): void => {
  const line = notes.keys[redelivery.index]
  outcome.redeliveries.push(line === undefined ? redelivery : { ...redelivery, line })
  notes.noteLine(redelivery.index, true)
}
