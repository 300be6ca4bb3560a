import { mkdtempSync, readFileSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { expect, onTestFinished, test } from "vitest"
import { script } from "../demo/script.ts"

test("the benchmark runs Millrace beside psql on durable commits, and prints the ratio", async () => {
  const folder = mkdtempSync(join(tmpdir(), "bench-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const file = join(folder, "figures.json")
  const bench = script("bench", ["--only", "large", "--records", "200", "--rounds", "1", "--json", file])
  expect(await bench.exited).toEqual({ code: 0, signal: null })
  expect(bench.stdout()).toContain("fsync on, synchronous_commit on")
  expect(bench.stdout()).toMatch(/^ {2}psql \\copy( +[\d,]+){4} +0\.0% +100\.0%$/m)
  expect(bench.stdout()).toMatch(/^ {2}Millrace( +[\d,]+){4} +0\.0% +[\d.]+%$/m)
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

test("only the chosen contenders run, and a target that needs another is not measured", async () => {
  const only = ["--only", "children-generated,transfer", "--contenders", "Millrace,By hand"]
  const bench = script("bench", [...only, "--records", "200", "--rounds", "1"])
  expect(await bench.exited, bench.output()).toEqual({ code: 0, signal: null })
  expect(bench.stdout().match(/(?<=Round 1, ).*(?=:)/g)).toEqual(["By hand", "Millrace", "By hand", "Millrace"])
  expect(bench.stdout()).toContain("Millrace against BullMQ: no figure, for at least 6.00 times: not measured")
})
