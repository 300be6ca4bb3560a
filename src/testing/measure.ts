import { type InspectOptions, inspect } from "node:util"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as Predicate from "effect/Predicate"
import { type Handler, isHandler, type Models } from "../handler/handler.ts"
import { checkCount, checkNames } from "../handler/options.ts"
import type { TestHandlerOptions } from "./handler.ts"
import { toPromise } from "./promise.ts"
import { readRecords, toBytes } from "./records.ts"
import { embeddedServer } from "./server.ts"
import { type TimedRun, timeRun } from "./timed-run.ts"
import { type Contender, toContender, type Variant } from "./variant.ts"

const TEST_OPTIONS = ["server", "setup", "createModels", "seed", "layer", "batchSize", "queue", "signal"] as const

/** How `measureHandler` runs. `S` is the services of the handler's `layer`. */
export interface MeasureHandlerOptions<S = never>
  extends Pick<TestHandlerOptions<S>, (typeof TEST_OPTIONS)[number]>,
    Pick<Variant, "lanes"> {
  /** What to compare, by name. Default: the handler as it is. */
  readonly variants?: Readonly<Record<string, Variant<S>>>
  /** How often each variant is timed. Default: 3. */
  readonly rounds?: number
}

/** One variant's figures: a row for `console.table`. */
export interface Measurement {
  readonly variant: string
  /** The median of the rounds. Dead letters and redeliveries count too. */
  readonly recordsPerSecond: number
  /** The fastest round less the slowest, over the median. */
  readonly spreadPercent: number
  /** The median, over that of the first variant. */
  readonly ratio: number
  /** Transactions that ended in a serialization failure or a deadlock. The median of the rounds. */
  readonly conflicts: number
  /** Dead letters whose `retry` schedule ran out, in the worst round. */
  readonly cannotRetryAnymore: number
  /** All other dead letters, in the worst round. */
  readonly deadLetters: number
  /** Records that `redeliver` put off, in the worst round. They do not come again. */
  readonly redeliveries: number
  /** Set if the handler has a `key`: the records that never ran, behind one that was put off. In the worst round. */
  readonly behind?: number
  /** Runs of `process` on a record that it had run on before. The median of the rounds. `measureHandler` always sets it. */
  readonly reruns?: number
  /**
   * What kept the untimed run's records off the fast path, a sentence for each cause, and at most 20. `console.table`
   * shows how many there are. `measureHandler` always sets it.
   */
  readonly slowSteps?: ReadonlyArray<string>
}

/**
 * Times a handler on these records, or on the lines of a file, with several lanes at once and no Redis. The variants
 * take turns, and each run gets a new database.
 */
export const measureHandler = async <A, E, S, M extends Models>(
  handler: Handler<A, E, S, M>,
  records: ReadonlyArray<unknown> | { readonly file: string | URL },
  options: MeasureHandlerOptions<NoInfer<S>> = {}
): Promise<Array<Measurement>> => {
  if (!isHandler(handler)) throw new TypeError("measureHandler needs a handler from Handler.make as its first argument")
  checkNames("measureHandler", options, [...TEST_OPTIONS, "lanes", "variants", "rounds"])
  for (const name of ["batchSize", "lanes", "rounds"] as const) checkCount(name, options[name], 1)
  const { layer, queue = "test", rounds = 3, signal, variants = { default: {} } } = options
  if (!Predicate.isRecord(variants) || Object.keys(variants).length === 0) {
    throw new TypeError("`variants` must name at least one, such as { default: {}, small: { batchSize: 100 } }")
  }
  const base = { ...options, queue, handler: { ...handler, ...(layer && { layer }) } }
  const entries = Object.entries(variants).map(([name, variant]) => ({
    contender: toContender(base, name, variant),
    runs: Arr.empty<TimedRun>(),
    slowSteps: new Set<string>()
  }))
  const bytes = await load(records, signal)

  const measure = Effect.gen(function* () {
    const state = { ...options, server: options.server ?? (yield* Effect.promise(() => embeddedServer("durable"))) }
    // Untimed, or the first variant would pay for compiling the code that all of them use.
    for (const { contender, slowSteps } of entries)
      yield* timeRun(contender, bytes.slice(0, contender.lanes * contender.queue.batchSize), state, slowSteps)
    for (let round = 0; round < rounds; round++)
      for (const { contender, runs } of Arr.rotate(entries, -round)) runs.push(yield* timeRun(contender, bytes, state))
  })
  await toPromise(Effect.provide(measure, Logger.remove(Logger.defaultLogger)), signal)
  const firstRate = medianOf(Arr.unsafeGet(entries, 0).runs, "recordsPerSecond")
  return entries.map(({ contender, runs, slowSteps }) => ({
    ...summarize(contender, runs, firstRate),
    slowSteps: countedInTables(slowSteps)
  }))
}

const load = async (records: unknown, signal: AbortSignal | undefined): Promise<Array<Buffer>> => {
  const file = Predicate.hasProperty(records, "file") ? records.file : undefined
  if (typeof file === "string" || file instanceof URL) {
    const lines = await readRecords(file, signal)
    if (lines.length === 0) throw new Error(`${file} holds no records`)
    return lines
  }
  if (Array.isArray(records) && records.length > 0) return Array.from(records, toBytes)
  throw new TypeError('measureHandler needs an array of one or more records, or { file: "records.jsonl" }')
}

const summarize = ({ name, handler }: Contender, runs: ReadonlyArray<TimedRun>, firstRate: number): Measurement => {
  const rate = medianOf(runs, "recordsPerSecond")
  const most = (figure: keyof TimedRun) => Math.max(...runs.map((run) => run[figure]))
  const slowest = Math.min(...runs.map((run) => run.recordsPerSecond))
  return {
    variant: name,
    recordsPerSecond: Number(rate.toPrecision(3)),
    spreadPercent: Math.round((100 * (most("recordsPerSecond") - slowest)) / rate),
    ratio: Number((rate / firstRate).toPrecision(3)),
    conflicts: medianOf(runs, "conflicts"),
    cannotRetryAnymore: most("cannotRetryAnymore"),
    deadLetters: most("deadLetters"),
    redeliveries: most("redeliveries"),
    ...(handler.key && { behind: most("behind") }),
    reruns: medianOf(runs, "reruns")
  }
}

const medianOf = (runs: ReadonlyArray<TimedRun>, figure: keyof TimedRun): number => {
  const sorted = runs.map((run) => run[figure]).sort((a, b) => a - b)
  return (Arr.unsafeGet(sorted, (sorted.length - 1) >> 1) + Arr.unsafeGet(sorted, sorted.length >> 1)) / 2
}

/** A plain array, but `console.table`, which inspects a cell to depth 0, shows only its length. */
const countedInTables = (sentences: Iterable<string>): ReadonlyArray<string> => {
  const list = [...sentences]
  const value = (_: number, { depth }: InspectOptions) => (depth === 0 ? list.length : list)
  return Object.defineProperty(list, inspect.custom, { value })
}
