import * as Clock from "effect/Clock"
import * as DateTime from "effect/DateTime"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "effect/Option"

/** A fiber that asks for the time more often than this is taken to wait for it to pass. */
const MAX_STILL_READINGS = 100

/**
 * Stands still at `nowMs`, so that a test knows the time to the millisecond. A fiber that waits for time would then wait
 * for ever, as under `Schedule.upTo`. So sleeps are real, and from its first one that fiber alone sees time pass.
 */
export class MovedClock implements Clock.Clock {
  readonly [Clock.ClockTypeId]: Clock.ClockTypeId = Clock.ClockTypeId
  private readonly real = Clock.make()
  private readonly startNanos = this.real.unsafeCurrentTimeNanos()
  private readonly fibers = new WeakMap<object, { readings: number; waitsSinceMs?: number }>()

  constructor(public nowMs: number) {}

  unsafeCurrentTimeMillis(): number {
    const { waitsSinceMs } = this.ofFiber()
    return this.nowMs + (waitsSinceMs === undefined ? 0 : Math.ceil(performance.now() - waitsSinceMs))
  }

  /** These measure lengths of time, so they never stand still. */
  unsafeCurrentTimeNanos(): bigint {
    return BigInt(this.nowMs) * 1_000_000n + this.real.unsafeCurrentTimeNanos() - this.startNanos
  }

  readonly currentTimeMillis: Effect.Effect<number> = Effect.sync(() => {
    const fiber = this.ofFiber()
    if (++fiber.readings > MAX_STILL_READINGS) fiber.waitsSinceMs ??= performance.now()
    return this.unsafeCurrentTimeMillis()
  })

  readonly currentTimeNanos: Effect.Effect<bigint> = Effect.sync(() => this.unsafeCurrentTimeNanos())

  sleep(duration: Duration.Duration): Effect.Effect<void> {
    return Effect.suspend(() => {
      this.ofFiber().waitsSinceMs ??= performance.now()
      return this.real.sleep(duration)
    })
  }

  /** Takes the running fiber back to `nowMs`. */
  standStill(): void {
    this.fibers.delete(this.fiber)
  }

  private get fiber(): object {
    return Option.getOrElse(Fiber.getCurrentFiber(), () => this)
  }

  private ofFiber() {
    const { fiber } = this
    const state = this.fibers.get(fiber) ?? { readings: 0 }
    this.fibers.set(fiber, state)
    return state
  }
}

const isTime = (value: unknown): value is Date | DateTime.DateTime =>
  value instanceof Date || DateTime.isDateTime(value)

const msOf = (time: Date | DateTime.DateTime): number => (time instanceof Date ? time.getTime() : time.epochMillis)

export const startOf = (now: Date | DateTime.DateTime): number => {
  if (isTime(now) && !Number.isNaN(msOf(now))) return msOf(now)
  throw new TypeError('`now` must be a valid Date or DateTime, such as new Date("2030-01-01")')
}

/** Where `advance` is to take the clock. */
export const endOf = (time: Duration.DurationInput | Date | DateTime.DateTime, nowMs: number): number => {
  const endMs = isTime(time) ? msOf(time) : nowMs + lengthOf(time)
  if (Number.isNaN(new Date(endMs).getTime()))
    throw new TypeError(`advance needs a finite duration, such as "3 days", or a valid Date or DateTime, not ${time}`)
  if (endMs >= nowMs) return endMs
  const now = new Date(nowMs).toISOString()
  throw new RangeError(`advance cannot move the clock back from ${now}. To start earlier, set \`now\``)
}

/** Rounded up, as a delay is. Effect would read NaN and a negative length as none. */
const lengthOf = (duration: Duration.DurationInput): number => {
  if (typeof duration === "number") return Math.ceil(duration)
  if (String(duration).startsWith("-")) return -1
  return Math.ceil(Option.match(Duration.decodeUnknown(duration), { onNone: () => NaN, onSome: Duration.toMillis }))
}
