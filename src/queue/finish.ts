import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { BoundHandler } from "../batch/bound-handler.ts"
import type { ClaimNotes } from "../batch/notes.ts"
import type { Claim } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import { monotonicMs } from "../telemetry/duration.ts"
import { acknowledge } from "./acknowledge.ts"
import { type Hold, handBack, newHolder } from "./holding.ts"
import { countedAs, type Lanes } from "./lanes.ts"
import type { Done } from "./ledger.ts"
import { untilRedisAnswers } from "./obstacle.ts"
import { processClaim } from "./process.ts"
import { CurrentQueue, Isolator, type LaneServices, QueueSource } from "./services.ts"

/** Claims shrink to about this much work, so that one lane does not sit on records that others could run. */
const CLAIM_MS = 4_000

/** Redeliveries and a shutdown wait for a claim's end. Where that matters, claims are shorter, and are cut when overdue. */
const PROMPT_CLAIM_MS = 700
const OVERDUE_MS = 900

/** One takeover is no evidence against a claim's records. From this many on, they are run in isolation. */
export const SUSPECT_TAKEOVERS = 2

/** May give the lane's next claim. */
export type AcknowledgeLast = (claim: Claim, outcome: Outcome) => Effect.Effect<Claim | undefined, never, LaneServices>

/** Commits and acknowledges a claim, for as long as it is ours. */
export const finishClaim = (
  lanes: Lanes,
  claim: Claim,
  notes: ClaimNotes,
  hold: Hold,
  acknowledgeLast: AcknowledgeLast = (claim, outcome) => acknowledge(lanes, claim, outcome)
): Effect.Effect<Claim | undefined, never, LaneServices> => {
  const restHolders: Array<string> = []
  const finish = finishParts(lanes, claim, notes, { hold, acknowledgeLast, restHolders })
  return Effect.onError(countedAs(lanes, "busy", finish), () => handBack(restHolders.slice(-2)))
}

const finishParts = Effect.fnUntraced(function* (
  lanes: Lanes,
  claim: Claim,
  notes: ClaimNotes,
  { hold, acknowledgeLast, restHolders }: { hold: Hold; acknowledgeLast: AcknowledgeLast; restHolders: Array<string> }
): Effect.fn.Return<Claim | undefined, never, LaneServices> {
  const { bound } = yield* CurrentQueue
  const source = yield* QueueSource
  hold(claim)
  lanes.untidy.unsafeOpen()
  yield* isolateIfSuspect(lanes, claim)
  while (true) {
    const done = yield* commit(lanes, claim, notes)
    if (done === undefined) return undefined
    hold(claim, "committed")
    if (done.end === claim.records.length) return yield* acknowledgeLast(claim, done.outcome)
    // Anybody else would have to prepare the rest again.
    if (bound.preparer !== undefined) restHolders.push(newHolder())
    const parts = yield* untilRedisAnswers(source.split(claim, done.end, restHolders.at(-1)))
    if (parts === undefined) return undefined
    if (parts.rest === undefined) {
      yield* acknowledge(lanes, parts.first, done.outcome)
      source.wake()
      return undefined
    }
    notes = notes.forPart(parts.rest, [...claim.records.keys()].slice(done.end))
    claim = parts.rest
    hold(claim)
    yield* acknowledge(lanes, parts.first, done.outcome)
  }
})

const isolateIfSuspect = (lanes: Lanes, claim: Claim): Effect.Effect<void, never, LaneServices> =>
  claim.takeovers < SUSPECT_TAKEOVERS
    ? Effect.void
    : Effect.gen(function* () {
        const { queue } = yield* CurrentQueue
        const isolate = Option.getOrUndefined(yield* Effect.serviceOption(Isolator))
        // The other lanes take nothing new meanwhile: a second such record would kill this worker, and the evidence too.
        if (isolate !== undefined) yield* countedAs(lanes, "isolating", isolate(queue, claim))
      })

/** Each transaction processes some of the records, and records that in the ledger. The time taken sizes the next claim. */
const commit = Effect.fnUntraced(function* (
  lanes: Lanes,
  claim: Claim,
  notes: ClaimNotes
): Effect.fn.Return<Done | undefined, never, LaneServices> {
  const { queue, bound } = yield* CurrentQueue
  const startedAt = yield* monotonicMs
  const isOverdue = (tookMs: number) => tookMs >= OVERDUE_MS && bound.preparer === undefined && mustBePrompt(bound)
  const done = yield* processClaim(claim, { notes, isOverdue })
  if (done === undefined) return undefined
  const tookMs = (yield* monotonicMs) - startedAt
  const fitting = Math.ceil((done.end * (mustBePrompt(bound) ? PROMPT_CLAIM_MS : CLAIM_MS)) / tookMs)
  lanes.claimSize = Math.min(done.end === claim.records.length ? queue.batchSize : done.end, fitting)
  return done
})

const mustBePrompt = ({ handler, habits }: BoundHandler): boolean =>
  handler.redeliver !== undefined || habits.pace.hasRunAfterCommit
