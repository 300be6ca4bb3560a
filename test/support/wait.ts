import { setTimeout } from "node:timers/promises"
import { inspect } from "node:util"

const deadlineSeconds = 60

/**
 * Polls until the condition gives something truthy, and returns that. A condition that throws counts as not met yet.
 * A function as `description` is called on failure, so that it can show a process's output.
 */
export const until = async <A>(
  condition: () => A | Promise<A>,
  description: string | (() => string) = String(condition)
): Promise<Exclude<NonNullable<A>, false>> => {
  const deadlineMillis = performance.now() + deadlineSeconds * 1000
  let last: unknown
  for (let pauseMillis = 5; performance.now() < deadlineMillis; pauseMillis = Math.min(pauseMillis * 2, 50)) {
    try {
      const value = await condition()
      // Truthiness rules out false, which TypeScript cannot follow through a type parameter.
      if (value) return value as Exclude<NonNullable<A>, false>
      last = value
    } catch (error) {
      last = error
    }
    await setTimeout(pauseMillis)
  }
  const awaited = typeof description === "string" ? description : description()
  throw new Error(`Waited ${deadlineSeconds} seconds for: ${awaited}\nLast result: ${inspect(last)}`)
}
