import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { expectedContents } from "../../bench/checksum.ts"
import type { Contender } from "../../bench/contender.ts"
import { parseOptions } from "../../bench/options.ts"
import { summarize } from "../../bench/summary.ts"
import { judge } from "../../bench/target.ts"
import { runTrial } from "../../bench/trial.ts"
import { base } from "../../bench/workloads/base/workload.ts"
import { startServers } from "../../harness/servers.ts"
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

test("the summary gives medians, spread and the ratio of medians", () => {
  const lines = summarize([
    { name: "limit", records: 50, peaksMb: [], rates: [1100, 900, 1000] },
    { name: "other", records: 5, peaksMb: [], rates: [300, 100, 200, 1000] }
  ])
  expect(lines.slice(1).map((line) => line.trim().split(/ +/))).toEqual([
    ["limit", "50", "1,000", "900", "1,100", "20.0%", "100.0%"],
    ["other", "5", "250", "100", "1,000", "360.0%", "25.0%"]
  ])
})

test("a target is met only by a figure within its bounds", () => {
  const verdicts = [0.8, 0.85, 1.15, 1.2, Number.NaN].map(
    (value) => judge({ name: "Rate", unit: "share", atLeast: 0.85, atMost: 1.15, measure: () => value }, []).outcome
  )
  expect(verdicts).toEqual(["missed", "met", "met", "missed", "not measured"])
})

test("options that would measure nothing are refused", async () => {
  const contendersOf = (name: string) => (name === "base" ? ["Millrace", "BullMQ"] : ["Millrace"])
  const parse = (...args: Array<string>) => Effect.runPromise(parseOptions(args, ["base", "ping"], contendersOf))
  expect((await parse("--only", "ping, base")).only).toEqual(["ping", "base"])
  expect((await parse("--contenders", "bullmq")).contenders).toEqual(["BullMQ"])
  await expect(parse("--only", "ping", "--contenders", "BullMQ")).rejects.toThrow("--contenders takes Millrace, not")
  await expect(parse("--only", "pong")).rejects.toThrow("base, ping")
  await expect(parse("--only", "ping", "--chart", "chart.svg")).rejects.toThrow("--chart draws base")
})
