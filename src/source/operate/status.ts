import * as Effect from "effect/Effect"
import type { QueueConfig } from "../../config/config.ts"
import type { Redis, RedisError } from "../../redis/connection.ts"
import type { QueueRef } from "../../redis/keys.ts"
import { script } from "../../redis/script.ts"
import { AGE_LUA } from "../age.ts"
import { CRON_LUA, tickAfter } from "../cron.ts"
import { type Announcement, ENTRY_LUA, type Obstacle } from "../presence.ts"
import { RATE_LUA } from "../rate.ts"
import { SCHEDULED_LUA } from "../scheduled.ts"
import type { Counts } from "./counts.ts"

/** `held` is for what needs mending: a missing table or privilege, a lock, or a Redis key. */
export type QueueState = "running" | "idle" | "paused" | "no workers" | Obstacle["state"]

/** A queue across all its workers, as of one moment. A figure is null if the key that it comes from cannot be read. */
export interface QueueStatus {
  /** The queue's name in Redis. */
  readonly name: string
  /** `idle` if it has workers and nothing to do. `cause` explains `held` and both kinds of waiting. */
  readonly state: QueueState
  /** What is wrong with one of its keys, or else what stops one of its workers. */
  readonly cause: string | null
  /** Records that no worker has claimed yet, or that wait behind an earlier one of their `key`. */
  readonly waiting: number | null
  /** Records in claims. */
  readonly inFlight: number | null
  /** Records that wait for their redelivery. */
  readonly delayed: number | null
  /** Records that were delayed on purpose, and have not joined the queue yet. Millrace always sets it. */
  readonly scheduled?: number | null
  /** The dead letters in `errors-<queue>` now. */
  readonly dead: number | null
  /** Stored or dead-lettered, over the last few seconds. */
  readonly recordsPerSecond: number | null
  /**
   * How long the oldest record that is waiting, in flight or due has waited, or 0 if there is none. Exact on a stream,
   * and on a list a lower bound. Millrace always sets it.
   */
  readonly oldestSeconds?: number | null
  /** When `cron` fires next, in ISO form, or null for a queue without it. Millrace always sets it. */
  readonly nextTick?: string | null
  /** Since Redis first saw the queue: records by outcome, and transactions that met a conflict. */
  readonly totals: (Counts["totals"] & { readonly conflicts: number }) | null
  /** Those heard from in the last 25 seconds, by host and name. */
  readonly workers: ReadonlyArray<Announcement>
}

export interface WorkerStatus extends Omit<Announcement, "obstacle"> {
  readonly queues: ReadonlyArray<string>
}

type Figures = Pick<
  QueueStatus,
  "waiting" | "inFlight" | "delayed" | "scheduled" | "dead" | "recordsPerSecond" | "oldestSeconds" | "totals"
>

/** Lua leaves out what it could not read. */
type Reading = Partial<Figures> & {
  readonly paused?: boolean
  readonly problem?: string
  readonly ticksAfterMs?: number
}

const statusScript = script<readonly [reading: Buffer, live: ReadonlyArray<readonly [ageMs: number, json: Buffer]>]>(`
${AGE_LUA}${RATE_LUA}${ENTRY_LUA}${SCHEDULED_LUA}${CRON_LUA}
local reading, live = {}, {}

local function passes(check, ...)
  local ok, failure = pcall(check, ...)
  if ok then return true end
  if type(failure) ~= "table" or not failure.bad_key then error(failure) end
  reading.problem = reading.problem or failure.bad_key
end

if passes(open) then
  reading.paused = redis.call("HEXISTS", meta, "paused") == 1
  reading.inFlight = in_flight()
  reading.delayed = count_set_aside() - total("behind")
  reading.recordsPerSecond = math.floor(read_rate() * 10 + 0.5) / 10
  reading.totals = {}
  for _, name in ipairs({ "stored", "dead", "redelivered", "conflicts" }) do reading.totals[name] = total(name) end
  if passes(expect, workers) then
    for _, entry in ipairs(redis.call("HVALS", workers)) do
      local age, _, json = read_entry(entry)
      if age then table.insert(live, { age, json }) end
    end
  end
end
if passes(expect, queue) then reading.waiting = count_waiting() end
if passes(expect, scheduled) then reading.scheduled = redis.call("ZCARD", scheduled) end
if reading.waiting and reading.inFlight and reading.scheduled then
  reading.oldestSeconds = (now - math.min(oldest_since(reading.waiting), next_scheduled())) / 1000
end
if reading.waiting and reading.inFlight then reading.waiting = reading.waiting + total("behind") end
if passes(expect, errors) then reading.dead = redis.call("LLEN", errors) end
if passes(expect, cron) then reading.ticksAfterMs = ticks_after() end
return { cjson.encode(reading), live }
`)

/** Reads a queue in one step, and marks its arrivals. A key of the wrong type is a `cause`, not a failure. */
export const readStatus = (
  redis: Redis,
  queue: QueueRef & Pick<QueueConfig, "cron" | "timezone">
): Effect.Effect<QueueStatus, RedisError> =>
  Effect.map(statusScript(redis, queue, []), ([json, live]) => {
    const reading: Reading = JSON.parse(String(json))
    const workers = live.map(([ageMs, entry]): Announcement => {
      const worker: Announcement = JSON.parse(String(entry))
      return { ...worker, uptimeSeconds: Math.floor(worker.uptimeSeconds + ageMs / 1000) }
    })
    workers.sort(byHostAndName)
    const obstacle = workers.find((worker) => worker.obstacle !== null)?.obstacle
    return {
      name: queue.name,
      state: stateOf(reading, workers.length, obstacle),
      cause: reading.problem ?? obstacle?.cause ?? null,
      waiting: reading.waiting ?? null,
      inFlight: reading.inFlight ?? null,
      delayed: reading.delayed ?? null,
      scheduled: reading.scheduled ?? null,
      dead: reading.dead ?? null,
      recordsPerSecond: reading.recordsPerSecond ?? null,
      oldestSeconds: reading.oldestSeconds ?? null,
      nextTick: reading.ticksAfterMs === undefined ? null : tickAfter(queue, reading.ticksAfterMs),
      totals: reading.totals ?? null,
      workers
    }
  })

const stateOf = (reading: Reading, workers: number, obstacle: Obstacle | null | undefined): QueueState => {
  if (reading.paused) return "paused"
  // The claim script refuses the same keys.
  if ([reading.waiting, reading.inFlight, reading.scheduled].includes(undefined)) return "held"
  if (workers === 0) return "no workers"
  if (obstacle) return obstacle.state
  return reading.waiting || reading.inFlight || reading.recordsPerSecond ? "running" : "idle"
}

/** Each worker once, with those of these queues that it runs. */
export const liveWorkers = (queues: ReadonlyArray<QueueStatus>): ReadonlyArray<WorkerStatus> => {
  const workers = new Map<string, WorkerStatus>()
  for (const queue of queues) {
    for (const { obstacle: _, ...worker } of queue.workers) {
      workers.set(worker.id, { ...worker, queues: [...(workers.get(worker.id)?.queues ?? []), queue.name] })
    }
  }
  return [...workers.values()].sort(byHostAndName)
}

type Named = Pick<Announcement, "host" | "name" | "pid">

const byHostAndName = (a: Named, b: Named): number =>
  a.host.localeCompare(b.host, "en") || a.name.localeCompare(b.name, "en", { numeric: true }) || a.pid - b.pid
