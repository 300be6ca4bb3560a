import { Queue } from "bullmq"
import * as Effect from "effect/Effect"
import { command } from "../../src/redis/connection.ts"
import type { Contender, Trial } from "../contender.ts"
import type { Limits } from "../peers/assignment.ts"
import { runPeer } from "./peer.ts"

const jobsPerPush = 1_000

const addJobs = async ({ servers, workload, records }: Trial) => {
  const queue = new Queue(workload.queue, { connection: servers.redis, defaultJobOptions: { removeOnComplete: true } })
  try {
    for (let first = 0; first < records; first += jobsPerPush) {
      const job = (_: unknown, offset: number) => ({
        name: "record",
        data: JSON.parse(String(workload.record(first + offset)))
      })
      await queue.addBulk(Array.from({ length: Math.min(jobsPerPush, records - first) }, job))
    }
  } finally {
    await queue.close()
  }
}

/** One process, with prepared statements. */
export const bullmqWith = (limits?: Limits): Contender => ({
  name: "BullMQ",
  prepare: (trial) =>
    Effect.as(
      command(trial.servers.redis, () => addJobs(trial)),
      runPeer("bullmq", trial, limits)
    )
})

/** 10 jobs at once, each with a connection. */
export const bullmq: Contender = bullmqWith()
