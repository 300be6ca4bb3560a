import { readFileSync } from "node:fs"

/** How many jobs BullMQ runs at once, and how many connections to PostgreSQL they share. */
export interface Limits {
  readonly concurrency: number
  readonly connections: number
}

/** What the benchmark tells a peer's process. */
export interface Assignment {
  readonly postgresUrl: string
  readonly redisUrl: string
  /** The path of the workload's `peers.ts`. */
  readonly work: string
  readonly queue: string
  /** BullMQ ends after that many. Left out, it stays up. */
  readonly records?: number | undefined
  readonly limits?: Limits | undefined
}

export const readAssignment = (): Assignment => JSON.parse(readFileSync(String(process.argv[2]), "utf8"))

/** To be called just before the first read, so that loading and connecting are not timed. */
export const startClock = (): void => console.log(`started|${Date.now()}`)
