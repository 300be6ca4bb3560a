import * as Effect from "effect/Effect"
import type { Redis } from "../redis/connection.ts"

/** Ends a wait for a queue when this process has made something claimable that no blocked read would see. */
export class Alarm {
  private isRinging = false
  private readonly sleepers = new Set<() => void>()

  ring(): void {
    this.isRinging = true
    for (const wake of this.sleepers) wake()
  }

  /** Call it just before looking at the queue. */
  reset(): void {
    this.isRinging = false
  }

  /**
   * Waits until it rings, the time is up, or `watch` calls back. `watch` gives the function that ends it. A race of
   * fibers would say the same, at the cost of a small claim.
   */
  sleep(ms: number, watch?: (wake: () => void) => () => void): Effect.Effect<void> {
    return Effect.async((resume) => {
      if (this.isRinging) return resume(Effect.void)
      const stop = () => {
        clearTimeout(timer)
        this.sleepers.delete(wake)
        unwatch?.()
      }
      const wake = () => {
        stop()
        resume(Effect.void)
      }
      const timer = setTimeout(wake, ms)
      const unwatch = watch?.(wake)
      this.sleepers.add(wake)
      return Effect.sync(stop)
    })
  }
}

const alarms = new WeakMap<Redis, Map<string, Alarm>>()

/** The one that all who share this connection have for the queue. */
export const alarmOf = (redis: Redis, queue: string): Alarm => {
  const byQueue = alarms.get(redis) ?? new Map<string, Alarm>()
  const alarm = byQueue.get(queue) ?? new Alarm()
  alarms.set(redis, byQueue.set(queue, alarm))
  return alarm
}
