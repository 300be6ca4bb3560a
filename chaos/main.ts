import { mkdirSync, writeFileSync } from "node:fs"
import { dirname } from "node:path"
import { fileURLToPath } from "node:url"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { runMain, Stopped } from "../harness/exit.ts"
import { startPostgres } from "../src/embedded/postgres.ts"
import { startRedis } from "../src/embedded/redis.ts"
import { check, describeFindings, isClean } from "./check.ts"
import { openClients } from "./clients.ts"
import { type Run, startRun } from "./millrace.ts"
import { readPostgres, readRedis } from "./moments.ts"
import { readOptions } from "./options.ts"
import { startProxy, type Watcher } from "./proxy.ts"
import { type Stage, storm } from "./storm.ts"
import { tablesDdl } from "./workload.ts"

const setStage = Effect.fnUntraced(function* (dist: string) {
  const postgres = yield* startPostgres({ settings: { fsync: "on", synchronous_commit: "on" } })
  const redis = yield* startRedis({ settings: { appendonly: "yes", appendfsync: "always" } })
  const clients = yield* Effect.acquireRelease(
    Effect.sync(() => openClients(postgres.url, redis.url)),
    ({ close }) => Effect.promise(close)
  )
  yield* Effect.promise(() => clients.postgres.query(tablesDdl))
  const wire: Stage["wire"] = { watch: undefined }
  const watch: Watcher = (moment, cut) => wire.watch?.(moment, cut)
  const postgresProxy = yield* startProxy(postgres, readPostgres, watch)
  const redisProxy = yield* startProxy(redis, readRedis, watch)
  const run = yield* startRun(dist, postgresProxy.url, redisProxy.url)
  return { postgres, redis, clients, wire, proxies: [postgresProxy, redisProxy], run } satisfies Stage
})

const keepLog = (run: Run, seed: number): Effect.Effect<void> =>
  Effect.suspend(() => {
    const file = fileURLToPath(new URL(`../.cache/chaos/seed-${seed}.log`, import.meta.url))
    mkdirSync(dirname(file), { recursive: true })
    writeFileSync(file, run.log())
    return Console.error(`The output of millrace run is in ${file}`)
  })

runMain(
  Effect.gen(function* () {
    const options = yield* readOptions(process.argv.slice(2))
    const { seed, records, faults } = options
    yield* Console.log(`Seed ${seed}: ${records} events, their postings, and ${faults} faults.`)
    const stage = yield* setStage(options.dist)
    const { run, clients } = stage
    yield* Effect.gen(function* () {
      yield* storm(stage, options)
      yield* run.stop("SIGTERM")
      const findings = yield* Effect.promise(() => check(clients, options))
      yield* Console.log(describeFindings(findings))
      if (!isClean(findings)) return yield* new Stopped({ message: `Failed, with seed ${seed}.` })
      if (!(yield* run.succeeded)) return yield* new Stopped({ message: "millrace run did not exit 0 on SIGTERM." })
    }).pipe(Effect.tapErrorCause(() => keepLog(run, seed)))
    yield* Console.log(`Passed in ${Math.round(process.uptime())} s.`)
  })
)
