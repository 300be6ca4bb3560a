import { knowsEffect } from "./fibers.ts"

const MOST = 512

/** How many records a window may hold. It grows while what is fetched for them gets used, and shrinks when it does not. */
export class Reach {
  private readonly most = knowsEffect ? MOST : 1
  private records = 1

  get size(): number {
    return Math.min(this.records, this.most)
  }

  /** Nothing has narrowed it lately. */
  get isWidest(): boolean {
    return this.size === MOST
  }

  widen(): void {
    this.records = Math.min(this.records * 4, MOST)
  }

  /** Only this many of a window's records had their turn before the work for the rest was lost. */
  narrow(used: number): void {
    this.records = Math.max(1, Math.min(this.records, used))
  }
}
