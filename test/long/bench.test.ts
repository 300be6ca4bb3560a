import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import { expect, onTestFinished, test } from "vitest"
import { expectedContents } from "../../bench/checksum.ts"
import type { Contender } from "../../bench/contender.ts"
import { calling } from "../../bench/contenders/calling.ts"
import { runTrial } from "../../bench/trial.ts"
import { base } from "../../bench/workloads/base/workload.ts"
import { ask } from "../../bench/workloads/calls/client.ts"
import { calls } from "../../bench/workloads/calls/workload.ts"
import { startServers } from "../../harness/servers.ts"
import { script } from "../demo/script.ts"
import { runScoped } from "../support/servers.ts"

test("a contender gets a rate only for exactly the right rows and dead letters", async () => {
  const servers = await runScoped(startServers)
  const [first = "", second = ""] = base.rows(2)
  const storing = (rows: Array<string>, dead: Array<string> = []) => {
    const values = rows.map((row) => `('${row.replaceAll("\t", "', '")}')`)
    const insert = servers.sql.unsafe(`INSERT INTO readings (${base.columns}) VALUES ${values}`)
    const bury = Effect.forEach(dead, (record) => Effect.promise(() => servers.redis.lpush("errors-readings", record)))
    const contender: Contender = { name: "It", prepare: () => Effect.succeed(Effect.as(Effect.zip(insert, bury), 0)) }
    return Effect.runPromise(runTrial(contender, { servers, workload: base, records: 2 }, expectedContents(base, 2)))
  }
  expect((await storing([second, first])).rate).toBeGreaterThan(0)
  await expect(storing([first, second.replace(".037+00", ".038+00")])).rejects.toThrow("It stored 2 rows")
  await expect(storing([first, second], ["stray"])).rejects.toThrow("and 1 dead letter")
})

test("the benchmark runs Millrace beside psql on durable commits, and prints the ratio", async () => {
  const folder = mkdtempSync(join(tmpdir(), "bench-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, "figures.json")
  const bench = script("bench", ["--only", "large", "--records", "200", "--rounds", "1", "--json", file])
  expect(await bench.exited).toEqual({ code: 0, signal: null })
  expect(bench.stdout()).toContain("fsync on, synchronous_commit on")
  expect(bench.stdout()).toMatch(/^ {2}psql \\copy +200 +[\d,]+$/m)
  expect(bench.stdout()).toMatch(/^ {2}Millrace +200 +[\d,]+ +[\d.]+(%| times)$/m)
  expect(JSON.parse(readFileSync(file, "utf8")).comparisons).toMatchObject([
    {
      name: "large",
      results: [
        { name: "psql \\copy", records: 200 },
        { name: "Millrace", records: 200 }
      ]
    }
  ])
})

test("every contender stores the right rows of each shape, and the chart has a bar for each", async () => {
  const folder = mkdtempSync(join(tmpdir(), "bench-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const chart = join(folder, "chart.svg")
  const only = ["--only", "base,dates,wide,unbatched"]
  const bench = script("bench", [...only, "--records", "1000", "--rounds", "1", "--chart", chart])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  // A machine without a Node for pg-boss runs the others.
  const pgBoss = bench.stdout().includes("pg-boss is left out") ? [] : ["pg-boss"]
  const all = ["psql \\copy", "Millrace", "By hand", ...pgBoss, "BullMQ"]
  const ran = bench.stdout().match(/(?<=Round 1, ).*(?=:)/g)
  expect(ran).toEqual([...all, "Effect SQL", ...all, ...all, "BullMQ", "Millrace"])
  expect(bench.stdout()).toMatch(/records of Millrace: .* for at least 1,500 a second: (met|missed)/)
  expect(readFileSync(chart, "utf8").match(/rx="2"/g)).toHaveLength(all.length + 1)
}, 300_000)

test("the latency probe judges the median and the 99th percentile at both rates", async () => {
  const bench = script("bench", ["--only", "latency", "--rounds", "1"])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  expect(bench.stdout().match(/(?<=Target, ).*(?= a second against BullMQ: .* (met|missed)$)/gm)).toEqual([
    "median at 1,000",
    "99th percentile at 1,000",
    "median at 20",
    "99th percentile at 20"
  ])
})

test("only the chosen contenders run, and a target that needs another is not measured", async () => {
  const only = ["--only", "children-generated,transfer", "--contenders", "Millrace,By hand"]
  const bench = script("bench", [...only, "--records", "200", "--rounds", "1"])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  expect(bench.stdout().match(/(?<=Round 1, ).*(?=:)/g)).toEqual(["By hand", "Millrace", "By hand", "Millrace"])
  expect(bench.stdout()).toContain("Millrace against BullMQ: no figure, for at least 6.0 times: not measured")
})

test("both contenders pass the checks of the calls and of the keyed rows", async () => {
  const bench = script("bench", ["--only", "calls,keyed", "--records", "1000", "--rounds", "1"])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  expect(bench.stdout().match(/\w+(?= made 1,000 calls)/g)).toEqual(["BullMQ", "Millrace"])
  expect(bench.stdout().match(/(?<=Round 1, ).*(?=:)/g)).toEqual(["BullMQ", "Millrace", "BullMQ", "Millrace"])
})

test("the outbox and the intake pass the checks of their rows", async () => {
  const only = ["--only", "outbox,outbox-single,intake", "--contenders", "Outbox"]
  const bench = script("bench", [...only, "--records", "2000", "--rounds", "1"])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  expect(bench.stdout().match(/(?<=Round 1, ).*(?=:)/g)).toEqual(["Outbox", "Outbox"])
  expect(bench.stdout()).toMatch(/^ {2}Intake, JSON Lines +10,000 /m)
})

test("a contender that repeats a call, or makes too many at once, gets no rate", async () => {
  const servers = await runScoped(startServers)
  const callAtOnce = (count: number, records: number) => {
    const { prepare } = calling({
      name: "It",
      prepare: ({ workload }) => {
        const call = () => ask({ ...JSON.parse(workload.record(0)), waitMs: 2_000 })
        const run = Effect.promise(() => Promise.all(Array.from({ length: count }, call)))
        return Effect.succeed(Effect.as(run, 0))
      }
    })
    return Effect.runPromise(Effect.scoped(Effect.flatten(prepare({ servers, workload: calls(0), records }))))
  }
  await expect(callAtOnce(2, 1)).rejects.toThrow("It made 2 calls, at most 2 at once. Expected 1,")
  await expect(callAtOnce(101, 101)).rejects.toThrow("at most 101 at once. Expected 101, at most 100 at once.")
})
