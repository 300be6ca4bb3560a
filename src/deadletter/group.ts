import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { DeadLetter } from "./read.ts"
import { type Pattern, patternOf } from "./reason.ts"

export interface Group extends Pattern {
  readonly count: number
  /** The one that failed last. */
  readonly example: DeadLetter
}

/** Groups dead letters by reason, the largest group first. */
export const groupDeadLetters = <E>(letters: Stream.Stream<DeadLetter, E>): Effect.Effect<ReadonlyArray<Group>, E> =>
  Effect.gen(function* () {
    const groups = new Map<string, Pattern & { count: number; example: DeadLetter }>()
    const add = (letter: DeadLetter): void => {
      const pattern = patternOf(letter.reason)
      const group = groups.get(pattern.id) ?? { ...pattern, count: 0, example: letter }
      group.count += 1
      if ((letter.reason?.time ?? "") >= (group.example.reason?.time ?? "")) group.example = letter
      groups.set(pattern.id, group)
    }
    yield* Stream.runForEachChunk(letters, (chunk) =>
      Effect.sync(() => {
        for (const letter of chunk) add(letter)
      })
    )
    return [...groups.values()].sort((a, b) => b.count - a.count || a.id.localeCompare(b.id))
  })
