import * as Effect from "effect/Effect"
import { pushRecords, type Servers } from "../../harness/servers.ts"
import { alignColumns, formatCount } from "../../harness/text.ts"
import { command } from "../../src/redis/connection.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { base } from "../workloads/base/workload.ts"
import type { Probe } from "./probe.ts"
import { childrenOf, treeCpuSeconds } from "./processes.ts"
import { cleanServers, millraceBinary, serveQueues, untilStored } from "./stage.ts"

const records = 1_000_000

const usedSeconds = ({ postgresServer, redisServer }: Servers) => {
  const supervisor = childrenOf(process.pid).find(({ commandLine }) => commandLine.includes(millraceBinary))
  return {
    Node: treeCpuSeconds(Number(supervisor?.pid)),
    PostgreSQL: treeCpuSeconds(postgresServer.pid()),
    Redis: treeCpuSeconds(redisServer.pid())
  }
}

/** What one record of the base workload costs each of the three programs. The producer's pushes are left out. */
export const cpu: Probe = {
  name: "cpu",
  run: (servers) =>
    Effect.gen(function* () {
      const { redis } = servers
      yield* cleanServers(servers)
      yield* pushRecords(redis, "staged", records, base.record)
      const processor = yield* serveQueues(servers, [base.queue])
      const before = new Map(Object.entries(usedSeconds(servers)))
      yield* command(redis, () => redis.rename("staged", base.queue))
      yield* Effect.repeat(Effect.delay(readCounts(redis, { name: base.queue }), "100 millis"), {
        until: ({ waiting, inFlight }) => waiting + inFlight === 0 || !processor.isRunning()
      })
      const micros = Object.entries(usedSeconds(servers)).map(
        ([name, seconds]) => [name, ((seconds - Number(before.get(name))) * 1e6) / records] as const
      )
      yield* untilStored(servers, processor, records)
      const table = alignColumns(micros.map(([name, value]) => [name, `${value.toFixed(1)} µs`]))
      return {
        lines: [`CPU time for each of ${formatCount(records)} records, rows checked`, ...table],
        data: Object.fromEntries(micros)
      }
    }).pipe(Effect.scoped)
}
