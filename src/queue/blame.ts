import * as Effect from "effect/Effect"
import type { Sighting, Suspect } from "../batch/evidence.ts"
import type { ClaimNotes } from "../batch/notes.ts"
import type { Claim } from "../record/claim.ts"
import type { Obstacle } from "../source/presence.ts"
import { Inquiry, isPlainlyAtFault } from "./inquiry.ts"
import { type ClaimServices, Leasing } from "./services.ts"
import { monotonicMs } from "./time.ts"

/** Decides which failures are laid on a claim's records, and writes that in its notes. */
export class Blame {
  private inquiry: Inquiry | undefined
  /** By signature: when a record of the claim first failed like that. */
  private readonly firstFailedAtMs = new Map<string, number>()

  constructor(
    private readonly claim: Claim,
    private readonly notes: ClaimNotes
  ) {}

  /** Blames the suspects that the latest transaction has shown to be at fault, and gives the first of the others. */
  weigh(): Effect.Effect<Suspect | undefined> {
    return Effect.map(monotonicMs, (now) => {
      const { sightings, blamed } = this.notes
      const suspects = sightings.filter((sighting) => sighting._tag === "Suspect")
      for (const suspect of suspects) {
        const { signature } = suspect.suspicion
        if (!this.firstFailedAtMs.has(signature))
          this.firstFailedAtMs.set(signature, now - (performance.now() - suspect.failedAtMs))
        if (!blamed.has(signature) && isPlainlyAtFault(suspect, sightings)) blamed.add(signature)
      }
      return suspects.find(({ suspicion }) => !blamed.has(suspicion.signature))
    })
  }

  /** Seeks evidence against the first record of the latest transaction, which ran those up to `end`. */
  inquire(suspect: Suspect, end: number): Effect.Effect<void, Obstacle, ClaimServices> {
    return this.open(suspect, this.notes.sightings, end, this.claim.records.length - suspect.index)
  }

  /** The same for a record that broke its transaction, which therefore showed nothing else. */
  inquireAlone(suspect: Suspect): Effect.Effect<void, Obstacle, ClaimServices> {
    return this.open(suspect, [suspect], suspect.index + 1, 1)
  }

  /** Whether this record waits for evidence, and it is too soon to run it again. */
  isWaiting(index: number): Effect.Effect<boolean> {
    const { inquiry } = this
    if (inquiry?.suspect.index !== index) return Effect.succeed(false)
    return Effect.map(monotonicMs, (now) => !inquiry.isRetryDue(now))
  }

  /** One round of the search. It fails with the hold until the records are blamed. */
  seek(): Effect.Effect<void, Obstacle, ClaimServices> {
    return Effect.gen(this, function* () {
      const { inquiry } = this
      if (inquiry === undefined) return
      yield* inquiry.seek()
      this.notes.blamed.add(inquiry.suspect.suspicion.signature)
      yield* this.close()
    })
  }

  /** Ends the hold, if there is one. If Redis misses that, an overrule finds nobody who listens for it. */
  close(): Effect.Effect<void, never, Leasing> {
    if (this.inquiry === undefined) return Effect.void
    this.firstFailedAtMs.delete(this.inquiry.suspect.suspicion.signature)
    this.inquiry = undefined
    return Effect.flatMap(Leasing, ({ holds }) => Effect.ignore(holds.end(this.claim)))
  }

  private open(
    suspect: Suspect,
    sightings: ReadonlyArray<Sighting>,
    end: number,
    records: number
  ): Effect.Effect<void, Obstacle, ClaimServices> {
    return Effect.flatMap(monotonicMs, (now) => {
      const { signature } = suspect.suspicion
      const before = this.inquiry?.suspect
      if (this.inquiry === undefined || before?.index !== suspect.index || before.suspicion.signature !== signature) {
        const sinceMs = this.firstFailedAtMs.get(signature) ?? now
        this.inquiry = new Inquiry(this.claim, suspect, sinceMs, sightings, end, records)
      }
      this.inquiry.failedAgain(now)
      return this.seek()
    })
  }
}
