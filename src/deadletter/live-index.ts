import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { follow } from "./follow.ts"
import { type Letter, type Limits, Mirror } from "./mirror.ts"
import { type Fate, readAt, takeAt } from "./place.ts"
import type { DeadLetter } from "./read.ts"
import { RemovalStopped } from "./remove.ts"

const LIMITS: Limits = { maxLetters: 200_000, maxChars: 2 ** 27 }
const LOOK_MS = 80
const SILENCE_SECONDS = 5
const BATCH = { letters: 500, bytes: 4 * 2 ** 20 }
const MAX_MISSES = 20

/** A queue's dead letters as far as they are known. Use it at once: `letters` is the index's own array. */
export interface View {
  /** Oldest first. */
  readonly letters: ReadonlyArray<Letter>
  /** The length of the list in Redis. */
  readonly total: number
  /** How many of the oldest are past the index's limit. */
  readonly skipped: number
  /** False while the index is being built, or brought up to date with another tool's changes. */
  readonly isCurrent: boolean
  /** Serials up to this one are from before the index began. */
  readonly firstSerial: number
  /** Dead letters that come later have higher serials. */
  readonly lastSerial: number
}

/** An index of one queue's dead letters, kept up in the background. */
export interface LiveIndex {
  /** Catches up with Redis, or gives what is known if that takes long. */
  readonly look: Effect.Effect<View, RedisError>
  /** Catches up with Redis, however long that takes. */
  readonly lookFully: Effect.Effect<View, RedisError>
  /** Nothing, if it is gone. */
  readonly read: (letter: Letter) => Effect.Effect<DeadLetter | undefined, RedisError>
  /** Takes those of the letters that are still there, oldest first, and counts them. */
  readonly take: (letters: ReadonlyArray<Letter>, fate: Fate) => Effect.Effect<number, RemovalStopped>
}

export const openIndex = (
  redis: Redis,
  queue: QueueRef,
  limits: Limits = LIMITS
): Effect.Effect<LiveIndex, never, Scope.Scope> =>
  Effect.gen(function* () {
    const mirror = new Mirror(limits)
    const follower = follow(redis, queue, mirror)
    const alone = (yield* Effect.makeSemaphore(1)).withPermits(1)
    // The semaphore is not fair, so a loop must stand back for others to get their turn.
    const standBack = Effect.sleep("1 millis")

    const catchUp = (maxMs: number): Effect.Effect<View, RedisError> =>
      Effect.gen(function* () {
        const deadline = performance.now() + maxMs
        // Steps that read little are free, so that a short list is current even on a busy machine.
        for (let free = 2 ** 16; ; yield* standBack) {
          free -= 2 ** 13 + (yield* alone(follower.step))
          if (follower.isCurrent() || (free < 0 && performance.now() > deadline)) break
        }
        const { letters, skipped, firstSerial, lastSerial } = mirror
        return { letters, skipped, firstSerial, lastSerial, total: follower.length(), isCurrent: follower.isCurrent() }
      })
    const lookFully = catchUp(Number.POSITIVE_INFINITY)

    /** Repeats an attempt that found a letter out of its place, once the mirror has been mended. */
    const insist = <A>(attempt: Effect.Effect<A | "moved", RedisError>): Effect.Effect<A, RedisError> =>
      Effect.gen(function* () {
        for (let misses = 0; misses < MAX_MISSES; misses++) {
          const result = yield* alone(Effect.uninterruptible(attempt))
          if (result !== "moved") return result
          yield* lookFully
        }
        return yield* new RedisError({ message: "another tool keeps changing these dead letters", badKey: false })
      })

    const moved = (index: number): "moved" => {
      follower.doubt(index)
      return "moved"
    }

    const read = (letter: Letter): Effect.Effect<DeadLetter | undefined | "moved", RedisError> =>
      Effect.gen(function* () {
        const index = mirror.letters.lastIndexOf(letter)
        if (index < 0) return undefined
        return (yield* readAt(redis, queue, mirror.placeOf(index))) ?? moved(index)
      })

    const takeBatch = (batch: ReadonlySet<Letter>, fate: Fate): Effect.Effect<number | "moved", RedisError> =>
      Effect.gen(function* () {
        const found = locate(mirror.letters, batch)
        if (found.length === 0) return 0
        const indexes = found.map(([index]) => index)
        const knowsAll = follower.isCurrent() && mirror.skipped === 0
        const lastCopies = knowsAll ? lastCopiesOf(found.map(([, letter]) => letter)) : []
        const places = indexes.map((index) => mirror.placeOf(index))
        const count = yield* takeAt(redis, queue, places, fate, { lastCopies, known: mirror.letters.length }).pipe(
          // If the script ran, twins have moved up into these places, and a second try must not take them too.
          Effect.tapError(({ inDoubt }) => Effect.sync(() => inDoubt && mirror.renumberTwins(indexes)))
        )
        follower.removed(indexes.slice(0, count))
        return count > 0 ? count : moved(indexes[0] ?? 0)
      })

    const take: LiveIndex["take"] = (letters, fate) =>
      Effect.suspend(() => {
        let count = 0
        return Effect.gen(function* () {
          for (const batch of batchesOf(letters)) {
            for (let left = batch.size; left > 0; ) {
              const taken = yield* insist(takeBatch(batch, fate))
              count += taken
              left = taken === 0 ? 0 : left - taken
            }
            yield* standBack
          }
          return count
        }).pipe(Effect.mapError(({ message }) => new RemovalStopped({ message, count })))
      })

    // Pages report Redis's errors, since each of them looks first.
    yield* lookFully.pipe(
      Effect.zipRight(alone(follower.sweep)),
      Effect.orElseSucceed(() => false),
      Effect.flatMap((isSweeping) => Effect.sleep(isSweeping ? "20 millis" : "2 seconds")),
      Effect.forever,
      Effect.interruptible,
      Effect.forkScoped
    )
    // Steps take turns, so with a silent server each page would wait for the timeouts of all before it.
    const look = Effect.timeoutFail(catchUp(LOOK_MS), {
      duration: SILENCE_SECONDS * 1000,
      onTimeout: () => new RedisError({ message: `no answer in ${SILENCE_SECONDS} s`, badKey: false })
    })
    return { look, lookFully, read: (letter) => insist(read(letter)), take }
  })

const locate = (letters: ReadonlyArray<Letter>, wanted: ReadonlySet<Letter>): Array<readonly [number, Letter]> => {
  const found: Array<readonly [number, Letter]> = []
  for (let index = 0; index < letters.length && found.length < wanted.size; index++) {
    const letter = letters[index]
    if (letter !== undefined && wanted.has(letter)) found.push([index, letter])
  }
  return found
}

/** The digests that have no copy but among these letters. */
const lastCopiesOf = (letters: ReadonlyArray<Letter>): Array<string> => {
  const left = new Map<string, number>()
  for (const { summary } of letters) left.set(summary.digest, (left.get(summary.digest) ?? summary.copies) - 1)
  return [...left].filter(([, copies]) => copies === 0).map(([digest]) => digest)
}

/** Small enough that Redis's other clients do not wait long. */
const batchesOf = (letters: ReadonlyArray<Letter>): Array<Set<Letter>> => {
  const batches: Array<Set<Letter>> = []
  let [batch, bytes] = [new Set<Letter>(), 0]
  for (const letter of letters) {
    if (batch.size >= BATCH.letters || bytes >= BATCH.bytes) [batch, bytes] = [new Set(), 0]
    if (batch.size === 0) batches.push(batch)
    batch.add(letter)
    bytes += letter.summary.sizeBytes
  }
  return batches
}
