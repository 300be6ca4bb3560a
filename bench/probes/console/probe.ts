import { loadavg } from "node:os"
import * as Effect from "effect/Effect"
import { Stopped } from "../../../harness/exit.ts"
import type { Servers } from "../../../harness/servers.ts"
import { alignColumns, counted, formatCount } from "../../../harness/text.ts"
import { median } from "../../figure.ts"
import { residentMb } from "../../memory.ts"
import type { Options } from "../../options.ts"
import { fillDeadLetters, fillTables } from "../../workloads/console/workload.ts"
import { type Findings, type Probe, verdict } from "../probe.ts"
import { timeListPages } from "./data-pages.ts"
import { type Export, measureExport, stallSeconds } from "./export.ts"
import { letterList, timeQueuePages } from "./queue-pages.ts"
import { timeRowPages } from "./row-pages.ts"
import { startConsole } from "./session.ts"
import { stopwatch, type Timing } from "./timing.ts"

const allowedMs = 300
const allowedMemoryRatio = 1.25
/** Fewer would not fill the pages that are checked. */
const minRows = 2_000

const measurePages = Effect.fnUntraced(function* (servers: Servers, rows: number, letters: number, rounds: number) {
  const session = yield* startConsole(servers)
  const timings: Array<Timing> = []
  const once = stopwatch(session, 1, timings)
  yield* once({ name: "Just after start: queues", address: "/", shows: ["<h1>Queues</h1>", formatCount(letters)] })
  yield* once({ name: "Just after start: dead letters", address: letterList, shows: [formatCount(letters)] })
  yield* once({ name: "Just after start: list", address: "/data/orders", shows: [`/data/orders/rows/${rows}"`] })
  yield* Effect.repeat(Effect.delay(session.ask(letterList), "100 millis"), {
    while: ({ body }) => body.includes("is still being built")
  })
  const indexedSeconds = (performance.now() - session.readyAtMs) / 1000

  const time = stopwatch(session, 1 + rounds, timings)
  yield* timeQueuePages(time, letters)
  yield* timeListPages(servers, session, time, rows)
  yield* timeRowPages(time)
  return { timings, indexedSeconds, residentMb: residentMb(session.pid) }
}, Effect.scoped)

const isSlow = ({ ms }: Timing): boolean => Math.max(...ms) >= allowedMs

const pageTable = (timings: ReadonlyArray<Timing>): Array<string> =>
  alignColumns([
    ["Milliseconds", "First", "Median", "Slowest"],
    ...timings.map((timing) => {
      const { name, ms } = timing
      return [name, ...[Number(ms[0]), median(ms), Math.max(...ms)].map(formatCount), isSlow(timing) ? "MISSED" : ""]
    })
  ])

const exportTable = (exports: ReadonlyArray<Export>): Array<string> =>
  alignColumns([
    ["Rows", "CSV", "Seconds", "Memory before", "Peak memory"],
    ...exports.map(({ rows, csvMb, seconds, beforeMb, peakMb }) => {
      const mb = (value: number) => `${formatCount(value)} MB`
      return [formatCount(rows), mb(csvMb), seconds.toFixed(1), mb(beforeMb), mb(peakMb)]
    })
  ])

/** How fast the real `millrace console` answers over a large table and many dead letters, and what an export costs. */
export const consoleProbe: Probe = {
  name: "console",
  run: Effect.fnUntraced(function* (servers: Servers, { records: rows = 1_000_000, rounds = 5 }: Options) {
    if (process.platform !== "linux") return yield* new Stopped({ message: "The console probe needs Linux's /proc." })
    if (rows < minRows) return yield* new Stopped({ message: `The console probe needs --records ${minRows} or more.` })
    const tenth = Math.floor(rows / 10)
    yield* fillTables(servers, rows)
    // Before there are dead letters, whose index would add to both peaks and flatter their ratio.
    const small = yield* measureExport(servers, tenth, false)
    const whole = yield* measureExport(servers, rows, true)
    yield* fillDeadLetters(servers, tenth)
    const pages = yield* measurePages(servers, rows, tenth, rounds)

    const load = Number(loadavg()[0])
    const ratio = whole.peakMb / small.peakMb
    const [pagesMet, exportMet] = [!pages.timings.some(isSlow), ratio <= allowedMemoryRatio]
    return {
      lines: [
        `${counted(rows, "row")} and ${counted(tenth, "dead letter")}: ${1 + rounds} requests a page, answers checked, ` +
          `load average ${load.toFixed(1)}`,
        ...pageTable(pages.timings),
        `  The dead letters were indexed ${pages.indexedSeconds.toFixed(1)} s after start. ` +
          `The console ended at ${formatCount(pages.residentMb)} MB.`,
        verdict(`every request under ${allowedMs} ms`, pagesMet),
        `CSV export from a fresh console, to a client that first stalls for ${stallSeconds} s, rows checked`,
        ...exportTable([small, whole]),
        verdict(`ten times the rows in at most ${allowedMemoryRatio} times the memory: ${ratio.toFixed(2)}`, exportMet)
      ],
      data: {
        rows,
        deadLetters: tenth,
        load,
        pages: { ...pages, allowedMs, met: pagesMet },
        export: { small, whole, ratio, allowedMemoryRatio, met: exportMet },
        met: pagesMet && exportMet
      }
    } satisfies Findings
  })
}
