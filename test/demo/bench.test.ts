import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { drawChart } from "../../bench/chart.ts"
import { figureOf, formatRounded, ratioOf } from "../../bench/figure.ts"
import { parseOptions } from "../../bench/options.ts"
import { findingsAt } from "../../bench/probes/latency/findings.ts"
import { arrivalsMs } from "../../bench/probes/latency/load.ts"
import { turns } from "../../bench/rounds.ts"
import { type Result, summarize, tabulate } from "../../bench/summary.ts"
import { rate, ratio } from "../../bench/target.ts"
import { judge } from "../../bench/verdict.ts"

const result = (name: string, ...rates: Array<number>): Result => ({ name, records: 1234, rates, peaksMb: [] })

test("contenders take turns for five rounds, every other one backwards", () => {
  expect(
    turns(["a", "b"])
      .map((turn) => turn.join(""))
      .join(" ")
  ).toBe("1a 1b 2b 2a 3a 3b 4b 4a 5a 5b")
})

test("a ratio is taken within each round, and not between medians", () => {
  expect(ratioOf([10, 40, 90], [10, 5, 30])).toEqual({ median: 3, lowest: 1, highest: 8 })
})

test("figures have two significant digits", () => {
  const printed = [103_474, 2_836, 99.6, 36.49, 3, 0.5, 0.01234].map(formatRounded)
  expect(printed).toEqual(["100,000", "2,800", "100", "36", "3.0", "0.50", "0.012"])
  expect(drawChart("Rates", [{ name: "It", rate: 103_474, highlight: true }])).toContain(">100,000</text>")
})

test("the summary gives each rate and ratio as a median with its range", () => {
  const summaries = summarize([
    result("limit", 2_040, 1_000, 4_000),
    result("Millrace", 1_020, 456, 1_200),
    result("other", 30, 12, 20)
  ])
  expect(tabulate(summaries).map((line) => line.trim().split(/ {3,}/))).toEqual([
    ["Median (range)", "Records", "A second", "Against limit", "Millrace against it"],
    ["limit", "1,234", "2,000 (1,000 to 4,000)"],
    ["Millrace", "1,234", "1,000 (460 to 1,200)", "46% (30 to 50)"],
    ["other", "1,234", "20 (12 to 30)", "1.2% (0.50 to 1.5)", "38 times (34 to 60)"]
  ])
  expect(summaries[1]?.againstFirst).toEqual({ median: 0.46, lowest: 0.3, highest: 0.5 })
})

test("a target is met only by an unrounded figure within its bounds", () => {
  const outcomes = [0.849, 0.85, 1.2, 1.201, Number.NaN].map(
    (value) => judge({ name: "It", unit: "share", atLeast: 0.85, atMost: 1.2 }, figureOf([value])).outcome
  )
  expect(outcomes).toEqual(["missed", "met", "met", "missed", "not measured"])
})

test("a miss that rounds to its bound does not look met", () => {
  const results = [result("a", 1_496, 1_400, 1_600), result("b", 3_000, 3_000, 3_000)]
  expect(ratio("a", "b", "share", 0.5)(results).text).toContain("just under 50% (47 to 53), for at least 50%: missed")
  expect(rate("a", 1_500)(results).text).toContain("just under 1,500 a second (1,400 to 1,600)")
  expect(judge({ name: "It", unit: "times", atMost: 2 }, figureOf([2.04])).text).toContain("just over 2.0 times")
})

test("a ratio to a contender that was left out is not measured", () => {
  const results = [result("a", 1, 2), result("b")]
  expect(ratio("a", "b", "times", 1)(results).outcome).toBe("not measured")
  expect(ratio("b", "a", "times", 1)(results).outcome).toBe("not measured")
})

test("arrivals are uneven, and the same for the same seed", () => {
  const load = { recordsPerSecond: 20, seconds: 10 }
  const arrivals = arrivalsMs(load, 1)
  expect(arrivals).toHaveLength(200)
  expect(new Set(arrivals.map((ms) => Math.floor(ms % 50))).size).toBeGreaterThan(40)
  expect(arrivalsMs(load, 1)).toEqual(arrivals)
  expect(arrivalsMs(load, 2)).not.toEqual(arrivals)
})

test("the 99th percentile pools the rounds only where each has too few records for it", () => {
  const report = (records: number) => {
    const round = (slowShare: number) => Array.from({ length: records }, (_, i) => (i < records * slowShare ? 9 : 1))
    return findingsAt(20, [round(0.1), round(0), round(0)], [round(0), round(0), round(0)]).lines.join("\n")
  }
  expect(report(200)).toContain("median at 20 a second against BullMQ: 1.0 times, for at most 1.5 times: met")
  expect(report(200)).toContain("99th percentile, rounds pooled")
  expect(report(200)).toContain("9.0 times (1.0 to 9.0), for at most 2.0 times: missed")
  expect(report(2_000)).toContain("1.0 times (1.0 to 9.0), for at most 2.0 times: met")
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
