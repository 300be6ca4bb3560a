/** Allows `burst` tries under one key at once, and then one more every `everyMs`. */
export interface Limit {
  readonly key: string
  readonly burst: number
  readonly everyMs: number
}

interface Throttle {
  /** Counts a try under every limit and gives 0, or counts nothing and gives the milliseconds to wait. */
  readonly take: (limits: ReadonlyArray<Limit>, nowMs: number) => number
  /** Takes back a try that turned out right. */
  readonly refund: (limits: ReadonlyArray<Limit>) => void
}

/** Beyond `maxKeys`, it forgets the key that was counted longest ago. */
export const makeThrottle = (maxKeys = 30_000): Throttle => {
  // When each key will have its whole burst again.
  const restedAtMs = new Map<string, number>()
  return {
    take: (limits, nowMs) => {
      const after = ({ key, everyMs }: Limit): number => Math.max(restedAtMs.get(key) ?? 0, nowMs) + everyMs
      const waitMs = Math.max(0, ...limits.map((limit) => after(limit) - limit.burst * limit.everyMs - nowMs))
      if (waitMs > 0) return waitMs
      for (const limit of limits) {
        const atMs = after(limit)
        restedAtMs.delete(limit.key)
        restedAtMs.set(limit.key, atMs)
      }
      for (const key of restedAtMs.keys()) {
        if (restedAtMs.size <= maxKeys) break
        restedAtMs.delete(key)
      }
      return 0
    },
    refund: (limits) => {
      for (const { key, everyMs } of limits) {
        const atMs = restedAtMs.get(key)
        if (atMs !== undefined) restedAtMs.set(key, atMs - everyMs)
      }
    }
  }
}
