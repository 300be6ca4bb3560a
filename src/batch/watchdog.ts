const TICKS = 10

/** The work that a watchdog watched took too long. */
export class TimedOut extends Error {
  override readonly name = "TimedOut"
  constructor(seconds: number) {
    super(`The handler ran for longer than timeout_seconds, ${seconds}`)
  }
}

/**
 * Calls `on.slow` when `current` has named the same record for a tenth of the timeout, and `on.timeout` after all of it.
 * Gives the function that ends the watch.
 *
 * One timer serves all records. Time is counted in its ticks, so a frozen process, or another lane that keeps the
 * event loop busy, costs the watched record one tick and no more.
 */
export const watch = (
  timeoutSeconds: number,
  current: () => number,
  on: {
    /** While this holds, the time is not the record's own, and does not count toward the timeout. */
    readonly paused?: () => boolean
    readonly slow?: (index: number) => void
    readonly timeout: (index: number) => void
  }
): (() => void) => {
  let watched: number | undefined
  let ticks = 0
  const timer = setInterval(
    () => {
      const index = current()
      const isSame = index === watched
      watched = index
      ticks = isSame && !on.paused?.() ? ticks + 1 : 0
      if (isSame && ticks <= 1) on.slow?.(index)
      if (ticks === TICKS) on.timeout(index)
    },
    (timeoutSeconds * 1000) / TICKS
  )
  return () => clearInterval(timer)
}
