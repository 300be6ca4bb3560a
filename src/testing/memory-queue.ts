import { randomUUID } from "node:crypto"
import * as Arr from "effect/Array"
import { type Claim, type Redelivered, serialAt } from "../record/claim.ts"
import type { Outcome } from "../record/outcome.ts"
import type { Keys } from "../source/lines.ts"

export interface Entry {
  /** Its position among all that were pushed. */
  readonly index: number
  readonly bytes: Buffer
}

/** A record that has been in a claim, and is to come again. */
interface Returned extends Entry {
  readonly serial: string
  readonly history: Redelivered
  readonly key: string | undefined
  /** When its redelivery is due. Nothing once that is released, or if it only waits for its key. */
  dueMs: number | undefined
}

export interface MemoryClaim extends Claim {
  readonly entries: ReadonlyArray<Entry>
}

/**
 * Stands in for a queue in Redis, with its redeliveries and its lines. It has no clock: a redelivery waits until it is
 * released. Where the handler has a `key`, each claim must be acknowledged before the next is made.
 */
export class MemoryQueue {
  readonly origin: string = randomUUID()
  private readonly pushed: Array<Buffer> = []
  private claimed = 0
  /** By key, in the queue's order. A record with no key has a line to itself. */
  private readonly lines = new Map<string, Array<Returned>>()
  /** The lines whose first record may be claimed. */
  private readonly free = new Set<string>()

  constructor(private readonly batchSize: number) {}

  push(records: Iterable<Buffer>): void {
    for (const bytes of records) this.pushed.push(bytes)
  }

  /** The records that wait for their redelivery. */
  get delayed(): ReadonlyArray<Entry & { readonly dueMs: number }> {
    return [...this.lines.values()].flatMap(([first]) =>
      first?.dueMs === undefined ? [] : { ...first, dueMs: first.dueMs }
    )
  }

  /** The records that wait for an earlier one of their key, in the queue's order. */
  get behind(): ReadonlyArray<Entry> {
    const records = [...this.lines.values()].flat().filter(({ dueMs }) => dueMs === undefined)
    return records.sort((a, b) => a.index - b.index)
  }

  /** Lets the redeliveries that are due be claimed. Gives their number. */
  release(isDue: (dueMs: number, history: Redelivered) => boolean): number {
    let released = 0
    for (const [name, [first]] of this.lines) {
      if (first?.dueMs === undefined || !isDue(first.dueMs, first.history)) continue
      first.dueMs = undefined
      this.free.add(name)
      released++
    }
    return released
  }

  /** Of one line it takes several records only if they will run one after another, as those with `prepare` do not. */
  claim(takesSeveral: boolean): MemoryClaim | undefined {
    if (this.free.size > 0) return this.claimFromLines(takesSeveral)
    const first = this.claimed
    const entries = this.pushed.slice(first, first + this.batchSize).map((bytes, i) => ({ index: first + i, bytes }))
    this.claimed += entries.length
    return entries.length > 0 ? { ...this.claimOf(entries), mayBeBehind: this.lines.size > 0 } : undefined
  }

  /** The indexes in a new claim of the records that must join a line. */
  admit({ first, digests }: Keys): ReadonlyArray<number> {
    return digests.flatMap((key, i) => (key !== undefined && this.lines.has(key) ? [first + i] : []))
  }

  acknowledge(claim: MemoryClaim, { redeliveries }: Outcome, nowMs = 0): void {
    for (const { index, line: key, behind, delayMs, failures, firstFailedAt } of redeliveries) {
      this.join({
        ...Arr.unsafeGet(claim.entries, index),
        serial: serialAt(claim, index),
        history: { failures, firstFailedAt },
        key,
        dueMs: behind ? undefined : nowMs + delayMs
      })
    }
    for (const key of [...(claim.keys ?? []), ...redeliveries.map(({ line }) => line)]) {
      const first = key === undefined ? undefined : this.lines.get(key)?.[0]
      if (first?.key !== undefined && first.dueMs === undefined) this.free.add(first.key)
    }
  }

  private join(record: Returned): void {
    const name = record.key ?? record.serial
    const line = this.lines.get(name) ?? []
    const isLast = (line.at(-1)?.index ?? -1) < record.index
    line.splice(isLast ? line.length : line.findIndex(({ index }) => index > record.index), 0, record)
    this.lines.set(name, line)
  }

  private claimFromLines(takesSeveral: boolean): MemoryClaim {
    const share = takesSeveral ? Math.max(1, Math.floor(this.batchSize / this.free.size)) : 1
    const entries: Array<Returned> = []
    for (const name of this.free) {
      if (entries.length === this.batchSize) break
      const line = this.lines.get(name) ?? []
      // Those behind a record that has failed stay, since it may well fail again.
      for (const entry of line.splice(0, line[0]?.history.failures ? 1 : share)) entries.push(entry)
      if (line.length === 0) this.lines.delete(name)
      this.free.delete(name)
    }
    return {
      ...this.claimOf(entries),
      histories: entries.map(({ history }) => history),
      serials: entries.map(({ serial }) => serial),
      keys: entries.some(({ key }) => key !== undefined) ? entries.map(({ key }) => key) : undefined
    }
  }

  private claimOf(entries: ReadonlyArray<Entry>): MemoryClaim {
    return {
      _tag: "Claim",
      id: randomUUID(),
      holder: this.origin,
      origin: this.origin,
      entries,
      records: entries.map(({ bytes }) => bytes),
      histories: [],
      rejects: [],
      inherited: false,
      takeovers: 0
    }
  }
}
