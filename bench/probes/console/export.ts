import * as Effect from "effect/Effect"
import { Stopped } from "../../../harness/exit.ts"
import type { Servers } from "../../../harness/servers.ts"
import { counted } from "../../../harness/text.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import { attempt } from "../../../src/embedded/error.ts"
import { residentMb } from "../../memory.ts"
import { filter } from "./data-pages.ts"
import { startConsole } from "./session.ts"

/** The client first reads nothing for this long, so that a console that does not wait for it would fill up. */
export const stallSeconds = 2

const sampleMs = 20

export interface Export {
  readonly rows: number
  readonly csvMb: number
  /** Without the stall. */
  readonly seconds: number
  readonly beforeMb: number
  readonly peakMb: number
}

/** No value of the workload holds a line break, and each line starts with its id. */
const readLines = async ({ body }: Response) => {
  const totals = { bytes: 0, lines: 0, idSum: 0 }
  let rest = ""
  for await (const chunk of body ?? []) {
    const lines = (rest + Buffer.from(chunk).toString("latin1")).split("\n")
    rest = lines.pop() ?? ""
    totals.bytes += chunk.length
    totals.lines += lines.length
    for (const line of lines) totals.idSum += Number.parseInt(line, 10) || 0
  }
  return totals
}

/** Exports orders 1 to `rows` from a console of its own, so that it inherits no grown heap. */
export const measureExport = (servers: Servers, rows: number, isWhole: boolean): Effect.Effect<Export, Failure> =>
  Effect.gen(function* () {
    const { pid, open } = yield* startConsole(servers)
    const beforeMb = residentMb(pid)
    let peakMb = beforeMb
    const sample = Effect.sync(() => {
      peakMb = Math.max(peakMb, residentMb(pid))
    })
    yield* Effect.forkScoped(Effect.forever(Effect.delay(sample, sampleMs)))
    const startMs = performance.now()
    const response = yield* open(`/data/orders/export?${isWhole ? "" : filter("id", "le", rows)}`)
    yield* Effect.sleep(stallSeconds * 1000)
    const { bytes, lines, idSum } = yield* attempt("read the export", () => readLines(response))
    const seconds = (performance.now() - startMs) / 1000 - stallSeconds
    if (lines !== rows + 1 || idSum !== (rows * (rows + 1)) / 2) {
      const found = `status ${response.status} and ${counted(lines, "line")}, whose ids add up to ${idSum}`
      return yield* new Stopped({ message: `The export has ${found}. Expected a heading and orders 1 to ${rows}.` })
    }
    return { rows, csvMb: bytes / 1e6, seconds, beforeMb, peakMb }
  }).pipe(Effect.scoped)
