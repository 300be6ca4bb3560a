import * as Either from "effect/Either"
import { type Expression, parseExpression } from "./expression.ts"
import { changeBetween, isRepeated, type Zone, zoneNamed } from "./zone.ts"

/** The moments at which a cron expression fires in a time zone. All are whole seconds, given in milliseconds. */
export interface Ticks {
  /** The same for two that were configured alike. */
  readonly id: string
  /** The first after a moment, or Infinity if none ever comes. */
  readonly next: (afterMs: number) => number
  /** The last of those after one moment and up to another, if there is any. */
  readonly latest: (afterMs: number, untilMs: number) => number | undefined
}

/** For an expression and a zone that the config has checked. */
export const makeTicks = (cron: string, timezone = "UTC"): Ticks => {
  const expression = Either.getOrThrowWith(parseExpression(cron), (reason) => new Error(`cron: ${reason}`))
  const zone = zoneNamed(timezone)
  const next = (afterMs: number): number => nextTick(expression, zone, afterMs)
  return {
    id: [...cron.trim().split(/\s+/), timezone].join(" "),
    next,
    latest: (afterMs, untilMs) => latestTick(next, afterMs, untilMs)
  }
}

const SECOND_MS = 1000
const MINUTE_MS = 60 * SECOND_MS
const HOUR_MS = 60 * MINUTE_MS
const DAY_MS = 24 * HOUR_MS

/** The rarest date, 29 February on a given day of the week, can take 40 years to come again. */
const HORIZON_MS = 41 * 366 * DAY_MS

const floorTo = (ms: number, unitMs: number): number => Math.floor(ms / unitMs) * unitMs

/** Goes from one change of the zone's offset to the next. It takes them to be a day apart at least, and a day at most. */
const nextTick = (expression: Expression, zone: Zone, afterMs: number): number => {
  const endMs = afterMs + HORIZON_MS
  // No tick is left up to `at`, and `offset` holds from there on.
  let at = floorTo(afterMs, SECOND_MS)
  let offset = zone(at)
  while (true) {
    const wall = nextOnWall(expression, at + offset, endMs)
    if (wall === Infinity) return wall
    const tick = wall - offset
    const ahead = Math.min(tick, at + DAY_MS)
    if (zone(ahead) !== offset) {
      const change = changeBetween(zone, offset, at, ahead)
      offset = zone(change)
      const isSkipped = wall < change + offset
      if (isSkipped && expression.fixedTime) return change
      at = change - SECOND_MS
    } else if (ahead < tick) {
      // A change that is far from both ends can neither skip a match nor bring one back.
      at = Math.max(ahead, tick - 2 * DAY_MS)
      offset = zone(at)
    } else if (expression.fixedTime && isRepeated(zone, tick)) at = tick
    else return tick
  }
}

/** The first matching time after one of a wall clock that never changes. Both are written as if that were in UTC. */
const nextOnWall = (expression: Expression, afterMs: number, endMs: number): number => {
  const date = new Date(afterMs + SECOND_MS)
  const skip = (unitMs: number): number => date.setTime(floorTo(date.getTime(), unitMs) + unitMs)
  while (date.getTime() < endMs) {
    if (!matchesDate(expression, date)) skip(DAY_MS)
    else if (!expression.hours.has(date.getUTCHours())) skip(HOUR_MS)
    else if (!expression.minutes.has(date.getUTCMinutes())) skip(MINUTE_MS)
    else if (!expression.seconds.has(date.getUTCSeconds())) skip(SECOND_MS)
    else return date.getTime()
  }
  return Infinity
}

const matchesDate = ({ months, days, weekdays, eitherDay }: Expression, date: Date): boolean => {
  if (!months.has(date.getUTCMonth() + 1)) return false
  const [day, weekday] = [days.has(date.getUTCDate()), weekdays.has(date.getUTCDay())]
  return eitherDay ? day || weekday : day && weekday
}

/** By halving, so that years of missed ticks take a few dozen steps. */
const latestTick = (next: Ticks["next"], afterMs: number, untilMs: number): number | undefined => {
  let [tick, end] = [next(afterMs), untilMs]
  if (tick > end) return undefined
  while (next(tick) <= end) {
    const middle = (tick + end) / 2
    const later = next(middle)
    if (later <= end) tick = later
    else end = middle
  }
  return tick
}
