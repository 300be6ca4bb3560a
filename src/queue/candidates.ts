import { hash } from "node:crypto"
import * as Effect from "effect/Effect"
import { MAX_WITNESSES } from "../batch/evidence.ts"
import { type Claim, serialAt } from "../record/claim.ts"
import type { RedisError } from "../redis/connection.ts"
import { type Peeked, type Sample, samplePlaces, type WitnessSource } from "../source/witnesses.ts"

const BACKLOG_SAMPLE: Sample = [0, 8, 8, MAX_WITNESSES]
const NEWCOMER_SAMPLE: Sample = [0, 0, 0, MAX_WITNESSES]

const PAGE = 50
/** Pages go through the rest of the claim, and this many records of the queue. */
const MAX_PAGED = 10_000

/** The later records that an inquiry tries as witnesses: samples first, and then page by page. */
export class Candidates {
  private cursor: string | undefined
  private pagedInClaim = 0
  private pagedInQueue = 0
  /** So that no page repeats a record of the first samples. */
  private readonly sampled = new Set<string>()

  /** The claim's records from `start` on have not run yet. */
  constructor(
    private readonly claim: Claim,
    private readonly start: number
  ) {}

  sampleOfClaim(): ReadonlyArray<Peeked> {
    return this.remember(this.fromClaim(BACKLOG_SAMPLE))
  }

  /** Of the backlog at first, and after that of the records that have arrived since the last sample. */
  sampleOfQueue(source: WitnessSource): Effect.Effect<ReadonlyArray<Peeked>, RedisError> {
    const isFirst = this.cursor === undefined
    return Effect.map(source.peek(this.cursor, isFirst ? BACKLOG_SAMPLE : NEWCOMER_SAMPLE), ({ cursor, records }) => {
      this.cursor = cursor
      return isFirst ? this.remember(records) : records
    })
  }

  /** The next records in the order of the queue. Nothing once there are no more. */
  nextPage(source: WitnessSource): Effect.Effect<ReadonlyArray<Peeked> | undefined, RedisError> {
    return Effect.gen(this, function* () {
      let page = this.fromClaim([this.pagedInClaim, PAGE, 0, 0])
      this.pagedInClaim += page.length
      if (page.length === 0 && this.pagedInQueue < MAX_PAGED) {
        page = (yield* source.peek(undefined, [this.pagedInQueue, PAGE, 0, 0])).records
        this.pagedInQueue = page.length === 0 ? MAX_PAGED : this.pagedInQueue + PAGE
      }
      return page.length === 0 ? undefined : page.filter(({ bytes }) => !this.sampled.has(hash("sha1", bytes)))
    })
  }

  private fromClaim(sample: Sample): ReadonlyArray<Peeked> {
    const { claim, start } = this
    return samplePlaces(claim.records.length - start, sample).map((place) => ({
      bytes: claim.records[start + place] ?? Buffer.of(),
      entryId: claim.entryIds?.[start + place],
      serial: serialAt(claim, start + place)
    }))
  }

  private remember(records: ReadonlyArray<Peeked>): ReadonlyArray<Peeked> {
    for (const { bytes } of records) this.sampled.add(hash("sha1", bytes))
    return records
  }
}
