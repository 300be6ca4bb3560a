import type * as Either from "effect/Either"
import type { Sighting } from "./evidence.ts"
import type { Failure } from "./failure.ts"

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
  private readonly started: Uint8Array
  private reruns = 0

  constructor(
    records: number,
    verdicts: Iterable<readonly [number, Failure]> = [],
    private readonly onRun?: (index: number) => void
  ) {
    this.decoded = new Array(records)
    this.started = new Uint8Array(records)
    this.verdicts = new Map(verdicts)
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
