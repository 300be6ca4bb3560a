import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import type { Mirror } from "./mirror.ts"
import { scanFrom } from "./place.ts"

const SWEEP_EVERY_MS = 300_000

/** Keeps a mirror up with its list, one short script at a time. The caller runs one step at a time. */
export interface Follower {
  /** The list's length at the last step. */
  readonly length: () => number
  /** Whether the last step found the mirror to reach the list's end. */
  readonly isCurrent: () => boolean
  /** Reads what is new, or closes in on what others have changed. Gives the number of bytes that it went through. */
  readonly step: Effect.Effect<number, RedisError>
  /**
   * Probes can miss a change among identical dead letters, or one made in place. So after others' removals, and now and
   * then, all is compared. This does a page of that, and says whether there was one to do.
   */
  readonly sweep: Effect.Effect<boolean, RedisError>
  /** The letter at this index is not in its place. */
  readonly doubt: (index: number) => void
  /** We have removed the letters at these ascending indexes from the list. */
  readonly removed: (indexes: ReadonlyArray<number>) => void
}

export const follow = (redis: Redis, queue: QueueRef, mirror: Mirror): Follower => {
  let length = 0
  let dead: number | undefined
  let isCurrent = false
  // Indexes into the mirror: where a difference is looked for, how far the last page went, and how far the sweep is.
  let suspect: number | undefined
  let compared = 0
  let swept: number | undefined
  let sweptAt = Date.now()
  /** How many dead letters lie before the first that workers have pushed since we were last current. */
  let beforePushes = Number.POSITIVE_INFINITY

  const compareFrom = (wanted: number): Effect.Effect<number, RedisError> =>
    Effect.gen(function* () {
      const from = Math.min(wanted, mirror.letters.length)
      const probes = mirror.probesBelow(from, compared - 1)
      const passed = mirror.skipped + from
      const scan = yield* scanFrom(redis, queue, {
        probes: probes.map((index) => mirror.placeOf(index)),
        passed,
        // Until we know the length, we cannot know a payload's share.
        headBytes: dead === undefined ? 0 : mirror.headBytes(length)
      })
      const [isFirst, pushed] = [dead === undefined, scan.dead - (dead ?? scan.dead)]
      if (pushed > 0) beforePushes = Math.min(beforePushes, Math.max(0, scan.length - pushed))
      length = scan.length
      dead = scan.dead
      const pushedFrom = Math.max(0, beforePushes - mirror.skipped)
      const isEnd = passed + scan.excerpts.length >= length

      if (isFirst || scan.held < probes.length || pushedFrom < from) {
        suspect = scan.held < probes.length ? (probes[scan.held - 1] ?? -1) + 1 : Math.min(from, pushedFrom)
        isCurrent = false
        if (isFirst) mirror.fit(length)
        return 0
      }
      const differed = mirror.merge(from, scan.excerpts, isEnd, pushedFrom)
      compared = from + scan.excerpts.length
      if (compared > pushedFrom) beforePushes = mirror.skipped + compared
      if (differed) swept ??= 0
      // With one difference mended, the rest may well be right: the next probes tell.
      if (differed || isEnd) suspect = undefined
      else if (suspect !== undefined) suspect = compared
      if (isEnd) beforePushes = Number.POSITIVE_INFINITY
      isCurrent = isEnd || (isCurrent && !differed && from < mirror.letters.length - scan.excerpts.length)

      const before = mirror.skipped
      if (mirror.fit(length)) {
        compared = Math.max(0, compared + before - mirror.skipped)
        if (mirror.skipped < before) [suspect, compared, isCurrent] = [0, 0, false]
      }
      return scan.excerpts.reduce((sum, { sizeBytes }) => sum + sizeBytes, 0)
    })

  return {
    length: () => length,
    isCurrent: () => isCurrent,
    step: Effect.suspend(() => compareFrom(suspect ?? mirror.letters.length)),
    sweep: Effect.gen(function* () {
      if (Date.now() - sweptAt > SWEEP_EVERY_MS) swept ??= 0
      if (swept === undefined) return false
      yield* compareFrom(swept)
      if (suspect === undefined) swept = compared < mirror.letters.length ? compared : undefined
      sweptAt = Date.now()
      return true
    }),
    doubt: (index) => {
      // Reading from before it finds where it went, and the probes take us further back if need be.
      suspect = Math.max(0, index - 500)
      isCurrent = false
    },
    removed: (indexes) => {
      const shift = (end: number): number => end - indexes.filter((index) => index < end).length
      mirror.remove(indexes)
      length -= indexes.length
      compared = shift(compared)
      suspect &&= shift(suspect)
      swept &&= shift(swept)
      beforePushes = mirror.skipped + shift(beforePushes - mirror.skipped)
    }
  }
}
