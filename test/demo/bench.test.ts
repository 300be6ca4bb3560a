import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { expectedChecksum } from "../../bench/checksum.ts"
import type { Contender } from "../../bench/contender.ts"
import { summarize } from "../../bench/summary.ts"
import { runTrial } from "../../bench/trial.ts"
import { base } from "../../bench/workloads/base/workload.ts"
import { startServers } from "../../demo/servers.ts"
import { runScoped } from "../support/servers.ts"
import { script } from "./script.ts"

test("the benchmark runs Millrace beside psql on durable commits, and prints the ratio", async () => {
  const bench = script("bench", ["--records", "2000", "--rounds", "1"])
  expect(await bench.exited).toEqual({ code: 0, signal: null })
  expect(bench.stdout()).toContain("fsync on, synchronous_commit on")
  expect(bench.stdout()).toMatch(/^ {2}psql \\copy( +[\d,]+){3} +0\.0% +100\.0%$/m)
  expect(bench.stdout()).toMatch(/^ {2}Millrace( +[\d,]+){3} +0\.0% +[\d.]+%$/m)
})

test("a contender gets a rate only for exactly the right rows", async () => {
  const servers = await runScoped(startServers)
  const [first = "", second = ""] = base.rows(2)
  const storing = (...rows: Array<string>) => {
    const values = rows.map((row) => `('${row.replaceAll("\t", "', '")}')`)
    const insert = servers.sql.unsafe(`INSERT INTO readings (${base.columns}) VALUES ${values}`)
    const contender: Contender = { name: "It", prepare: () => Effect.succeed(Effect.as(insert, 0)) }
    return Effect.runPromise(runTrial(contender, { servers, workload: base, records: 2 }, expectedChecksum(base, 2)))
  }
  expect(await storing(second, first)).toBeGreaterThan(0)
  await expect(storing(first)).rejects.toThrow("It stored 1 row")
  await expect(storing(first, first)).rejects.toThrow("It stored 2 rows")
  await expect(storing(first, second.replace(".037+00", ".038+00"))).rejects.toThrow("It stored 2 rows")
})

test("the summary gives medians, spread and the ratio of medians", () => {
  const lines = summarize([
    { name: "limit", rates: [1100, 900, 1000] },
    { name: "other", rates: [300, 100, 200, 1000] }
  ])
  expect(lines.slice(1).map((line) => line.trim().split(/ +/))).toEqual([
    ["limit", "1,000", "900", "1,100", "20.0%", "100.0%"],
    ["other", "250", "100", "1,000", "360.0%", "25.0%"]
  ])
})
