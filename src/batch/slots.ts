import * as Effect from "effect/Effect"

/** Records are claimed this far ahead of their slots, so that no slot waits for Redis and batches stay large. */
const AHEAD_MS = 100
const MAX_AHEAD = 1_000

/** The weight of the latest time in the mean. */
const WEIGHT = 0.05

/** Starts work that has got a slot. It must call `leave` once, when it ends. */
type Start = (leave: () => void) => void

/** Lets so many records be prepared at once, in the order in which they ask. Effect's semaphore would wake them all. */
export class Slots {
  /** Open while nobody waits for a slot. */
  readonly uncontended: Effect.Latch = Effect.unsafeMakeLatch(true)
  private readonly line = new Set<Start>()
  private taken = 0
  private granting = false
  private meanMs: number | undefined

  constructor(readonly size: number) {}

  /** How many records to claim, if this share of them will need a slot. */
  wanted(share = 1): number {
    const free = this.size - this.taken
    const ahead = this.meanMs === undefined ? 0 : (this.size * AHEAD_MS) / this.meanMs
    return Math.floor(Math.min(free + MAX_AHEAD, Math.max(1, free + ahead) / share))
  }

  /** Gives the function that leaves the line. */
  ask(start: Start): () => void {
    this.line.add(start)
    this.grant()
    return () => {
      if (this.line.delete(start)) this.grant()
    }
  }

  private grant(): void {
    // Work that ends at once comes back here, and would nest as deep as the line is long.
    if (this.granting) return
    this.granting = true
    for (const start of this.line) {
      if (this.taken === this.size) break
      this.line.delete(start)
      this.taken++
      const startedAt = performance.now()
      start(() => this.leave(performance.now() - startedAt))
    }
    this.granting = false
    if (this.line.size === 0) this.uncontended.unsafeOpen()
    else this.uncontended.unsafeClose()
  }

  private leave(tookMs: number): void {
    this.taken--
    this.meanMs = tookMs * WEIGHT + (this.meanMs ?? tookMs) * (1 - WEIGHT)
    this.grant()
  }
}
