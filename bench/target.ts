import { type Figure, figureOf, ratioOf } from "./figure.ts"
import type { Result } from "./summary.ts"
import { type Goal, judge, type Verdict } from "./verdict.ts"

/** Judges one figure of a comparison. */
export type Target = (results: ReadonlyArray<Result>) => Verdict

const target =
  (goal: Goal, measure: (named: (name: string) => Result) => Figure): Target =>
  (results) =>
    judge(
      goal,
      measure((name) => {
        const result = results.find((result) => result.name === name)
        if (result === undefined) throw new Error(`A target names ${name}, which is not in its comparison`)
        return result
      })
    )

/** One contender's rate against another's. */
export const ratio = (of: string, to: string, unit: "share" | "times", atLeast: number): Target =>
  target({ name: `${of} against ${to}`, unit, atLeast }, (named) => ratioOf(named(of).rates, named(to).rates))

export const rate = (of: string, atLeast: number): Target =>
  target({ name: `records of ${of}`, unit: "a second", atLeast }, (named) => figureOf(named(of).rates))

/** So many times another's rate, or this many a second, whichever is less. */
export const ratioOrRate =
  (of: string, to: string, times: number, perSecond: number): Target =>
  (results) => {
    const other = rate(to, 0)(results).figure.median
    return (other * times < perSecond ? ratio(of, to, "times", times) : rate(of, perSecond))(results)
  }

/** Memory is flat when the larger run needs at most a fifth more. */
export const memoryGrowth = (of: string, to: string): Target =>
  target({ name: `peak memory at ${of} against ${to}`, unit: "share", atMost: 1.2 }, (named) =>
    ratioOf(named(of).peaksMb, named(to).peaksMb)
  )

/** The highest of any round, since a limit has to hold in all of them. */
export const peakMemory =
  (atMost: number): Target =>
  (results) => {
    const { highest } = figureOf(results.flatMap(({ peaksMb }) => peaksMb))
    return judge({ name: "peak memory of a worker", unit: "MB", atMost }, figureOf([highest]))
  }
