import { isDeepStrictEqual } from "node:util"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Stopped } from "../harness/exit.ts"
import { migrate } from "../harness/millrace.ts"
import type { Servers } from "../harness/servers.ts"
import { lastCommitMs } from "../harness/stopwatch.ts"
import { counted } from "../harness/text.ts"
import type { Failure } from "../src/cli/exit.ts"
import { command } from "../src/redis/connection.ts"
import { queueKeys } from "../src/redis/keys.ts"
import { type Contents, storedContents } from "./checksum.ts"
import type { Contender, Trial } from "./contender.ts"
import { watchWorkers } from "./memory.ts"

export interface Measurement {
  /** Records a second. */
  readonly rate: number
  readonly peaksMb: ReadonlyArray<number>
}

const pollMs = 5

export const clearServers = ({ sql, redis }: Servers): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    yield* command(redis, () => redis.flushdb())
    yield* sql`DROP SCHEMA IF EXISTS public, millrace CASCADE`
    yield* sql`CREATE SCHEMA public`
  })

const allDeadMs = Effect.fnUntraced(function* ({ servers: { redis }, workload, records }: Trial) {
  const { errors } = queueKeys({ name: workload.queue }, false)
  while ((yield* command(redis, () => redis.llen(errors))) < records) yield* Effect.sleep(pollMs)
  return Date.now()
})

const describe = ({ rows, deadLetters }: Contents) =>
  `${counted(rows.count, "row")} with checksum ${rows.sum} ` +
  `and ${counted(deadLetters.count, "dead letter")} with checksum ${deadLetters.sum}`

/** Runs one contender once, from clean servers. Wrong rows or dead letters fail the benchmark, as does a stuck run. */
export const runTrial = (
  contender: Contender,
  trial: Trial,
  expected: Contents,
  watchMemory = false
): Effect.Effect<Measurement, Failure> => {
  const { servers, workload, records } = trial
  const limitSeconds = 120 + Math.round(records / 5_000)
  return Effect.gen(function* () {
    yield* clearServers(servers)
    yield* migrate(servers, workload)
    if (workload.seed !== undefined) yield* servers.sql.unsafe(workload.seed)
    const run = yield* contender.prepare(trial)
    // No trial pays for the dirty pages of the one before.
    yield* servers.sql`CHECKPOINT`

    const peaksMb = watchMemory ? yield* watchWorkers : () => []
    // Without rows there is no commit time to read afterwards, so Redis is watched for the last dead letter.
    const end: Effect.Effect<number | null, Failure> =
      expected.rows.count === 0
        ? Fiber.join(yield* Effect.forkScoped(allDeadMs(trial)))
        : lastCommitMs(servers.sql, workload.table)
    const startedAtMs = yield* run

    const stored = yield* storedContents(servers, workload)
    const endedAtMs = isDeepStrictEqual(stored, expected) ? yield* end : null
    if (endedAtMs === null) {
      return yield* new Stopped({
        message: `${contender.name} stored ${describe(stored)}. Expected ${describe(expected)}.`
      })
    }
    return { rate: records / ((endedAtMs - startedAtMs) / 1000), peaksMb: peaksMb() }
  }).pipe(
    Effect.timeoutFail({
      duration: limitSeconds * 1000,
      onTimeout: () =>
        new Stopped({ message: `${contender.name} did not finish ${workload.name} in ${limitSeconds} s.` })
    }),
    Effect.scoped
  )
}
