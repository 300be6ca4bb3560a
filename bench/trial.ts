import * as Effect from "effect/Effect"
import { Stopped } from "../demo/exit.ts"
import { migrate } from "../demo/millrace.ts"
import { lastCommitMs } from "../demo/stopwatch.ts"
import { counted } from "../demo/text.ts"
import type { Failure } from "../src/cli/exit.ts"
import { command } from "../src/source/connection.ts"
import { type Checksum, storedChecksum } from "./checksum.ts"
import type { Contender, Trial } from "./contender.ts"

/** Runs one contender once, from clean servers, and gives its records a second. Wrong rows fail the benchmark. */
export const runTrial = (contender: Contender, trial: Trial, expected: Checksum): Effect.Effect<number, Failure> =>
  Effect.gen(function* () {
    const { servers, workload, records } = trial
    const { sql, redis } = servers
    yield* command(redis, () => redis.flushall())
    yield* sql`DROP SCHEMA IF EXISTS public, millrace CASCADE`
    yield* sql`CREATE SCHEMA public`
    yield* migrate(servers, workload)
    const run = yield* contender.prepare(trial)
    // No trial pays for the dirty pages of the one before.
    yield* sql`CHECKPOINT`

    const startedAtMs = yield* run
    const endedAtMs = yield* lastCommitMs(sql, workload.table)

    const stored = yield* storedChecksum(sql, workload)
    if (endedAtMs === null || stored.rows !== expected.rows || stored.sum !== expected.sum) {
      const describe = ({ rows, sum }: Checksum) => `${counted(rows, "row")} with checksum ${sum}`
      return yield* new Stopped({
        message: `${contender.name} stored ${describe(stored)}. Expected ${describe(expected)}.`
      })
    }
    return records / ((endedAtMs - startedAtMs) / 1000)
  }).pipe(Effect.scoped)
