import { hash } from "node:crypto"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { type Route, startMillrace } from "../../harness/millrace.ts"
import { pushRecords, type Servers } from "../../harness/servers.ts"
import { formatCount } from "../../harness/text.ts"
import type { Failure } from "../../src/cli/exit.ts"
import { groupDeadLetters } from "../../src/deadletter/group.ts"
import { readDeadLetters } from "../../src/deadletter/read.ts"
import { byReason } from "../../src/deadletter/reason.ts"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { command, type Redis } from "../../src/redis/connection.ts"
import { residentMb, watchWorkers } from "../memory.ts"
import { type Findings, type Probe, verdict } from "./probe.ts"
import { cleanServers } from "./stage.ts"

const route: Route = {
  queue: "bounds",
  handler: fileURLToPath(new URL("../workloads/emits/handler.ts", import.meta.url)),
  table: "none"
}
const queue = { name: route.queue }

const drain = (servers: Servers): Effect.Effect<void, Failure> =>
  Effect.scoped(Effect.flatMap(startMillrace(servers, route, ["run"]), ({ finished }) => finished))

const infoFigure = (redis: Redis, section: string, pattern: RegExp): Effect.Effect<number, Failure> =>
  Effect.map(
    command(redis, () => redis.info(section)),
    (info) => Number(pattern.exec(info)?.[1] ?? 0)
  )

/** The time that Redis spends in scripts during the work. One of under 10 ms is not logged, and counts as 0. */
const timeScripts = (redis: Redis, work: Effect.Effect<unknown, Failure>) =>
  Effect.gen(function* () {
    yield* command(redis, () => Promise.all([redis.config("RESETSTAT"), redis.slowlog("RESET")]))
    yield* work
    // Each entry has its id, its time and its microseconds first.
    const slow = (yield* command(redis, () => redis.slowlog("GET", 128))) as Array<[number, number, number]>
    const micros = yield* infoFigure(redis, "commandstats", /cmdstat_evalsha:calls=\d+,usec=(\d+)/)
    return { seconds: micros / 1e6, longestMs: Math.round(Math.max(0, ...slow.map((entry) => entry[2])) / 1000) }
  })

type Case = (servers: Servers) => Effect.Effect<Findings, Failure>

const largeEmits: Case = (servers) =>
  Effect.gen(function* () {
    const { redis } = servers
    yield* pushRecords(redis, queue.name, 5_000, () => "60000")
    const peaks = yield* watchWorkers
    const { longestMs } = yield* timeScripts(redis, drain(servers))
    const emitted = yield* command(redis, () => redis.llen("emitted"))
    const workerMb = Math.round(Math.max(...peaks()))
    return {
      lines: [
        `5,000 records that emit 60 kB each: a worker of ${workerMb} MB, longest script ${longestMs} ms`,
        verdict("all emitted, under 400 MB and 250 ms", emitted === 5_000 && workerMb < 400 && longestMs < 250)
      ],
      data: { emitted, workerMb, longestMs }
    }
  }).pipe(Effect.scoped)

const fullRedis: Case = (servers) =>
  Effect.gen(function* () {
    const { redis } = servers
    const limit = 20 * 2 ** 20
    yield* pushRecords(redis, queue.name, 200_000, (i) => `{${i}`.padEnd(20))
    yield* command(redis, () => redis.config("SET", "maxmemory", limit))
    yield* Effect.ensuring(drain(servers), Effect.ignore(command(redis, () => redis.config("SET", "maxmemory", 0))))
    const usedBytes = yield* infoFigure(redis, "memory", /used_memory:(\d+)/)
    const dead = yield* command(redis, () => redis.llen(`errors-${queue.name}`))
    return {
      lines: [
        `200,000 undecodable records under a maxmemory of 20 MiB: ${(usedBytes / 2 ** 20).toFixed(1)} MiB used`,
        verdict("all are dead letters, within the limit", dead === 200_000 && usedBytes < limit)
      ],
      data: { dead, usedBytes }
    }
  })

const nameOf = (i: number): string => JSON.stringify(hash("sha1", String(i), "base64").replace(/[^a-z]/gi, ""))

const manyNames: Case = (servers) =>
  Effect.gen(function* () {
    yield* pushRecords(servers.redis, queue.name, 200_000, nameOf)
    yield* drain(servers)
    const beforeMb = residentMb(process.pid)
    const groups = (yield* groupDeadLetters(readDeadLetters(servers.redis, queue))).groups.length
    const grownMb = Math.round(residentMb(process.pid) - beforeMb)
    return {
      lines: [
        `200,000 dead letters with a name each: ${groups} in the list of groups, for ${grownMb} MB more memory`,
        verdict("one group, under 100 MB", groups === 1 && grownMb < 100)
      ],
      data: { groups, grownMb }
    }
  })

const replayByReason: Case = (servers) =>
  Effect.gen(function* () {
    const { redis } = servers
    const runs = yield* Effect.all(
      [200_000, 2_000_000].map((count) =>
        Effect.gen(function* () {
          yield* cleanServers(servers)
          yield* pushRecords(redis, queue.name, count, (i) => (i % 2 === 0 ? `{${i}` : `"${i}"`))
          yield* drain(servers)
          const replay = Effect.orDie(replayDeadLetters(redis, queue, byReason(["undecodable"])))
          return { count, ...(yield* timeScripts(redis, replay)) }
        })
      )
    )
    const [few, many] = runs
    return {
      lines: [
        ...runs.map(
          ({ count, seconds, longestMs }) =>
            `Replaying every other of ${formatCount(count)} dead letters: ${seconds.toFixed(1)} s in scripts, longest ${longestMs} ms`
        ),
        verdict("ten times as many take under 15 times as long", Number(many?.seconds) < 15 * Number(few?.seconds))
      ],
      data: runs
    }
  })

/** What records can make Redis, a worker and a command spend. */
export const bounds: Probe = {
  name: "bounds",
  run: (servers) =>
    Effect.map(
      Effect.forEach([largeEmits, fullRedis, manyNames, replayByReason], (measure) =>
        Effect.zipRight(cleanServers(servers), measure(servers))
      ),
      (findings) => ({ lines: findings.flatMap(({ lines }) => lines), data: findings.map(({ data }) => data) })
    )
}
