import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { Stopped } from "../harness/exit.ts"
import type { Stage } from "./stage.ts"

/** It only ends a run that is stuck, so it allows for a crowded machine. */
const PATIENCE_SECONDS = 180

export const until = (isMet: () => Promise<boolean>): Effect.Effect<void> =>
  Effect.asVoid(Effect.repeat(Effect.promise(isMet), { until: (met) => met, schedule: Schedule.spaced("30 millis") }))

/** Fails the run if what it waits for does not come. */
export const expecting =
  (what: string) =>
  <A, E, R>(wait: Effect.Effect<A, E, R>): Effect.Effect<A, E | Stopped, R> =>
    Effect.timeoutFail(wait, {
      duration: PATIENCE_SECONDS * 1000,
      onTimeout: () => new Stopped({ message: `Waited ${PATIENCE_SECONDS} s for ${what}.` })
    })

interface Announcement {
  readonly pid: number
  readonly obstacle: { readonly state: string; readonly cause: string } | null
}

/** What the living workers say of a queue. `millrace status` shows the same, but takes too long to start. */
export const announcements = async ({ clients, run }: Stage, queue: string): Promise<Array<Announcement>> => {
  const entries = await clients.redis.hvals(`millrace:{${queue}}:workers`)
  const living = run.workers()
  return entries
    .map((entry): Announcement => JSON.parse(entry.slice(entry.indexOf("{"))))
    .filter(({ pid }) => living.includes(pid))
}

/** Whether a worker says that the queue is held, for this cause. */
export const isHeld = async (stage: Stage, queue: string, cause = /./): Promise<boolean> =>
  (await announcements(stage, queue)).some(({ obstacle }) => obstacle?.state === "held" && cause.test(obstacle.cause))

/** Whether any of these queues has a record that is not done. One command, since an emit moves between them. */
export const hasWork = async ({ clients }: Stage, queues: ReadonlyArray<string>): Promise<boolean> => {
  const keysOf = (queue: string) => ["claims", "lines", "scheduled"].map((name) => `millrace:{${queue}}:${name}`)
  return (await clients.redis.exists([...queues, ...queues.flatMap(keysOf)])) > 0
}

/** How many records these queues have acknowledged as stored. */
export const countStored = async ({ clients }: Stage, queues: ReadonlyArray<string>): Promise<number> => {
  const counts = await Promise.all(queues.map((queue) => clients.redis.hget(`millrace:{${queue}}:meta`, "stored")))
  return counts.reduce((sum, count) => sum + Number(count), 0)
}

/** Waits until a queue that was mended stores records again, and no longer names the cause. */
export const goesOn = (stage: Stage, queue: string, cause: RegExp): Effect.Effect<void, Stopped> =>
  Effect.promise(() => countStored(stage, [queue])).pipe(
    Effect.flatMap((before) =>
      until(async () => (await countStored(stage, [queue])) > before && !(await isHeld(stage, queue, cause)))
    ),
    expecting(`${queue} to go on once it was mended`)
  )
