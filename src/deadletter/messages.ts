const MAX_MESSAGES = 100

/** Counts a group's different messages, in bounded memory. */
export class Messages {
  /** Those that came while there was room. Their counts are exact. */
  private counts = new Map<string, number>()
  /** The frequent ones among the rest, by the method of Misra and Gries. Their counts may be too low. */
  private readonly contenders = new Map<string, number>()

  add(message: string, count = 1): void {
    if (this.counts.has(message) || this.counts.size < MAX_MESSAGES) {
      this.counts.set(message, (this.counts.get(message) ?? 0) + count)
      return
    }
    this.contenders.set(message, (this.contenders.get(message) ?? 0) + count)
    if (this.contenders.size <= MAX_MESSAGES) return
    const least = Math.min(...this.contenders.values())
    for (const [contender, lead] of this.contenders) {
      if (lead > least) this.contenders.set(contender, lead - least)
      else this.contenders.delete(contender)
    }
  }

  absorb(other: Messages): void {
    for (const [message, count] of [...other.counts, ...other.contenders]) this.add(message, count)
  }

  /** Whether a message that found no room came often. Only counting again tells how often. */
  hidesFrequent(): boolean {
    return [...this.contenders.values()].some((count) => count > 1)
  }

  /** Begins again from nothing, with room kept for the contenders. */
  restart(): void {
    this.counts = new Map([...this.counts.keys(), ...this.contenders.keys()].map((message) => [message, 0]))
    this.contenders.clear()
  }

  mostFrequent(): Array<readonly [message: string, count: number]> {
    return [...this.counts]
      .filter(([, count]) => count > 0)
      .sort(([, a], [, b]) => b - a)
      .slice(0, MAX_MESSAGES)
  }
}
