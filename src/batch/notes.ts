import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import type { Claim } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import type { Sighting } from "./evidence.ts"
import { type Failure, makeReason } from "./failure.ts"
import type { Preparation } from "./preparation.ts"

/** What is known of a claim's records, by index, from one transaction to the next. */
export class ClaimNotes {
  /** Records that failed unclearly in an earlier transaction. Each gets a segment to itself. */
  readonly doubts: Set<number> = new Set()
  /** Records already found at fault, which do not run again. */
  readonly verdicts: Map<number, Failure>
  /** By a failure's signature: the records that evidence, or an operator, has laid it on. */
  readonly blamed: Map<string, Set<number> | "all"> = new Map()
  /** The suspects and witnesses of the latest transaction, in order. */
  sightings: Array<Sighting> = []
  /** The digests of dedupe keys. `undefined` for one that could not be worked out before its record's turn. */
  readonly digests: Map<number, string | undefined> = new Map()
  /** Records that were decoded before their run. Each is used only once, since `process` may change it and run again. */
  readonly decoded: Array<Either.Right<unknown, unknown> | undefined>
  /** Records whose dedupe key was found to have had its effect, before they were to be prepared. */
  readonly duplicates: Set<number> = new Set()
  readonly preparations: Array<Preparation | undefined> = []
  /** Opens when a record's `prepare` ends. */
  readonly prepared: Effect.Latch = Effect.unsafeMakeLatch()
  /** The digests of `key`s. */
  readonly keys: Array<string | undefined>
  /** Before this index, it is known which records are `behind`. */
  admitted = 0
  /** Records that must wait for an earlier one of their key, whatever the batch does. */
  readonly behind: Set<number> = new Set()
  /** By key: the first record that has gone to wait in its line. The later ones must follow it. */
  private readonly lines = new Map<string, number>()
  private readonly started: Uint8Array
  private reruns = 0

  constructor(
    { records, rejects, keys = [] }: Pick<Claim, "records" | "rejects" | "keys">,
    verdicts: Iterable<readonly [number, Failure]> = [],
    private readonly onRun?: (index: number) => void
  ) {
    this.decoded = new Array(records.length)
    this.started = new Uint8Array(records.length)
    this.keys = [...keys]
    this.verdicts = new Map(verdicts)
    for (const [index, why] of rejects)
      this.verdicts.set(index, { reason: makeReason("undecodable", why), unclear: false })
  }

  /** The notes for a part of the claim, which has the records at these indexes. Their preparations move there. */
  forPart(part: Claim, indexes: ReadonlyArray<number>): ClaimNotes {
    const notes = new ClaimNotes(part)
    for (const [to, from] of indexes.entries()) {
      const [verdict, digest, preparation] = [this.verdicts.get(from), this.digests.get(from), this.preparations[from]]
      if (verdict !== undefined) notes.verdicts.set(to, verdict)
      if (digest !== undefined) notes.digests.set(to, digest)
      if (preparation !== undefined) preparation.ended = notes.prepared
      if (this.duplicates.has(from)) notes.duplicates.add(to)
      if (this.isBehind(from)) notes.behind.add(to)
      if (from < this.admitted) notes.admitted = to + 1
      notes.keys[to] = this.keys[from]
      notes.preparations[to] = preparation
      this.preparations[from] = undefined
    }
    return notes
  }

  stopPreparing(): void {
    // The last first: one that leaves its slot would start the next.
    for (const preparation of this.preparations.toReversed()) preparation?.stop()
  }

  isBehind(index: number): boolean {
    if (this.behind.size === 0 && this.lines.size === 0) return false
    return this.behind.has(index) || (this.lines.get(this.keys[index] ?? "") ?? index) < index
  }

  /** Says whether a record goes to wait in its key's line. After a rollback, its next run may end otherwise. */
  noteLine(index: number, waits: boolean): void {
    const key = waits || this.lines.size > 0 ? this.keys[index] : undefined
    if (key === undefined || (this.lines.get(key) ?? index) < index) return
    if (waits) this.lines.set(key, index)
    else this.lines.delete(key)
  }

  /** Goes by what the ledger says of the lines. */
  followLedger({ redeliveries }: Outcome): void {
    this.lines.clear()
    for (const { index, line } of redeliveries)
      if (line !== undefined && !this.lines.has(line)) this.lines.set(line, index)
  }

  blame(signature: string, records: Iterable<number> | "all"): void {
    const before = this.blamed.get(signature) ?? []
    this.blamed.set(signature, before === "all" || records === "all" ? "all" : new Set([...before, ...records]))
  }

  isBlamed(signature: string, index: number): boolean {
    const records = this.blamed.get(signature)
    return records === "all" || records?.has(index) === true
  }

  /** How many records are blamed one by one. */
  get blamedSingly(): number {
    return [...this.blamed.values()].reduce((sum, records) => sum + (records === "all" ? 0 : records.size), 0)
  }

  countRun(index: number): void {
    this.reruns += this.started[index] ?? 0
    this.started[index] = 1
    this.onRun?.(index)
  }

  /** How many runs were not their record's first, since the last call. */
  takeReruns(): number {
    const { reruns } = this
    this.reruns = 0
    return reruns
  }
}
