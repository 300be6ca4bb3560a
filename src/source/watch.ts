import { setTimeout } from "node:timers/promises"
import type { Redis } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"

/** How long one read blocks, in a worker of so many queues. A link that has gone silent is noticed no sooner. */
export const blockMsAmong = (queues: number): number => Math.min(Math.max(7_000, queues * 60), 50_000)

/** How long a wait goes on after its read has failed. */
const AFTER_ERROR_MS = 250

/** Calls `wake` once a record is in the queue: for a stream, one after `lastRead`. Gives the function that ends that. */
type Watch = (lastRead: string | undefined, wake: () => void) => () => void

/** `blocking` is for these watches alone. An idle queue does little else, so its reads follow each other in a plain loop. */
export const watchQueue = (blocking: Redis, { name }: QueueRef, blockMs: number): Watch => {
  let waiter: { readonly lastRead: string | undefined; readonly wake: () => void } | undefined
  // Neither read consumes: one moves the last record onto its own place, whichever end is pushed to. A full Redis
  // refuses that.
  const read = (lastRead: string | undefined): Promise<unknown> =>
    lastRead === undefined
      ? blocking.blmoveBuffer(name, name, "RIGHT", "RIGHT", blockMs / 1000)
      : blocking.xreadBuffer("COUNT", 1, "BLOCK", blockMs, "STREAMS", name, lastRead)

  // A read that outlasts its wait serves the next one, so they cannot pile up.
  let isReading = false
  const readWhileWanted = async (): Promise<void> => {
    isReading = true
    try {
      while (waiter !== undefined && (await read(waiter.lastRead)) === null);
    } catch {
      await setTimeout(AFTER_ERROR_MS, undefined, { ref: false })
    }
    isReading = false
    waiter?.wake()
  }

  return (lastRead, wake) => {
    waiter = { lastRead, wake }
    if (!isReading) void readWhileWanted()
    return () => {
      waiter = undefined
    }
  }
}
