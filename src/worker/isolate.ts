import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import type { Config, QueueConfig } from "../config/config.ts"
import { Obstacles } from "../queue/obstacle.ts"
import { type Isolate, QueueSource } from "../queue/services.ts"
import type { Claim } from "../record/claim.ts"
import { openRedis, type Redis } from "../redis/connection.ts"
import { withOverruleHint } from "../source/hold.ts"
import { readCounts } from "../source/operate/counts.ts"
import type { Obstacle } from "../source/presence.ts"
import { makeWitnessSource } from "../source/witnesses.ts"
import { forkWorker } from "./child.ts"
import { type Death, Inquiry } from "./inquiry.ts"
import type { FromWorker, Isolated, Range } from "./messages.ts"

/** Every claim of a worker that died comes here, and each process takes its share of memory. */
const MAX_PROCESSES = 4

/** Each try starts a process, so a held queue is in no hurry. */
const HELD_PAUSE_MS = 2_000

/** The worker that isolates claims. */
interface Host {
  readonly config: Config
  readonly name: string
  readonly draining: Effect.Latch
}

/**
 * Commits a claim that may be killing its workers, in a process that does nothing else. Each time that process dies or
 * hangs, the next runs smaller batches, until one record is alone. The caller keeps the lease.
 */
export const makeIsolator = (host: Host): Isolate => {
  const processes = Effect.unsafeMakeSemaphore(MAX_PROCESSES)
  return (queue, claim) =>
    Effect.gen(function* () {
      yield* Effect.logWarning(`A claim has lost its worker ${claim.takeovers} times. Running it apart`)
      const { waitOut } = yield* Obstacles
      const { holds } = yield* QueueSource
      const inquiry = new Inquiry()
      const findControl = makeControls(yield* openRedis(host.config.redis), queue, claim, inquiry)

      /** True if the claim is done. */
      const runOnce = Effect.gen(function* () {
        const { verdicts, search, lingerMs } = inquiry
        const isolated = { queue: queue.name, claim, verdicts, search, lingerMs, ...(yield* findControl) }
        const death = yield* processes.withPermits(1)(runProcess(host, queue, isolated))
        if (death === undefined) return true
        if (inquiry.impasse === undefined) yield* Effect.logWarning(describeDeath(death))
        inquiry.note(death)
        return false
      })
      const id = randomUUID()
      const runHeld = Effect.gen(function* () {
        const { accused, impasse } = inquiry
        if (accused !== undefined) {
          const { index } = accused
          const hold = { id: `${id}:${index}`, cause: crashesAlone(impasse), records: claim.records.length - index }
          if (yield* Effect.orElseSucceed(holds.show(claim, hold), () => false)) inquiry.overrule()
        }
        return inquiry.impasse !== undefined && (yield* Effect.delay(runOnce, HELD_PAUSE_MS))
      }).pipe(
        Effect.tap((done) => (done || inquiry.impasse === undefined ? Effect.ignore(holds.end(claim)) : Effect.void)),
        // A shutdown does not wait for one more process.
        Effect.raceFirst(Effect.as(host.draining.await, false))
      )
      const step = Effect.suspend(() => (inquiry.impasse === undefined ? runOnce : runHeld)).pipe(
        Effect.filterOrFail(
          (done) => done || inquiry.impasse === undefined,
          () => obstacleOf(queue, inquiry)
        )
      )
      yield* Effect.repeat(waitOut(step), { until: (done) => done })
    }).pipe(Effect.scoped)
}

const describeDeath = ({ range, cause }: Death): string => {
  if (range === undefined) return `The process for that claim ended between records: ${cause}`
  const records =
    range.limit - range.first === 1 ? `record ${range.limit}` : `records ${range.first + 1} to ${range.limit}`
  return `The process for that claim ended at its ${records}: ${cause}`
}

const crashesAlone = (cause: string | undefined): string =>
  `its handler brings its process down, and no other record has got through: ${cause}. Mend the handler, or what it needs`

const obstacleOf = (queue: QueueConfig, { impasse, accused }: Inquiry): Obstacle => ({
  state: "held",
  cause:
    accused === undefined
      ? `its handler's process ends while no record runs: ${impasse}. Mend the handler's module, or what it needs`
      : withOverruleHint(crashesAlone(impasse), queue.name)
})

/** Steps of this share of a list spread over all of it, and never repeat. */
const GOLDEN_SECTION = 0.618034

/** Finds the next process a way to show that it can live without the accused record. */
const makeControls = (
  redis: Redis,
  queue: QueueConfig,
  claim: Claim,
  inquiry: Inquiry
): Effect.Effect<Pick<Isolated, "witness" | "othersPass">> => {
  let tries = 0
  let atFirst: { readonly index: number; readonly stored: number } | undefined
  const none = { witness: undefined, othersPass: false }
  return Effect.gen(function* () {
    const index = inquiry.accused?.index
    if (index === undefined || !inquiry.needsWitness) return none
    const { stored } = (yield* readCounts(redis, queue)).totals
    if (atFirst?.index !== index) atFirst = { index, stored }
    if (stored > atFirst.stored) return { witness: undefined, othersPass: true }
    // In turn: records that came since, then the claim's own, far from the accused one first.
    const { records } = yield* makeWitnessSource(redis, queue).peek(undefined, [0, 2, 4, 2])
    const waiting = records.map(({ bytes }) => ({ bytes })).reverse()
    const own = claim.records.map((bytes, index) => ({ bytes, index }))
    const [later, earlier] = [own.slice(index + 1).reverse(), own.slice(0, index)]
    const groups = [later, waiting, earlier].filter((group) => group.length > 0)
    const group = groups[tries % groups.length] ?? []
    const share = (Math.floor(tries++ / groups.length) * GOLDEN_SECTION) % 1
    return { witness: group[Math.floor(share * group.length)], othersPass: false }
  }).pipe(Effect.orElseSucceed(() => none))
}

/** Runs the claim in one process, and says how that died, if it did. What the process waits out, its queue does. */
const runProcess = (
  { name, config }: Host,
  queue: QueueConfig,
  isolated: Isolated
): Effect.Effect<Death | undefined, never, Obstacles> =>
  Effect.gen(function* () {
    const seen: { range?: Range | undefined; obstacle?: Obstacle | undefined; failure?: string; done?: true } = {}
    const [done, obstructed] = [Effect.unsafeMakeLatch(), Effect.unsafeMakeLatch()]
    let [sinceMs, heardMs] = [0, 0]
    const onMessage = (message: FromWorker) => {
      heardMs = performance.now()
      if (message._tag === "Running") seen.range = message.range
      if (message._tag === "Ready" || (message._tag === "Running" && message.range?.livesWithout)) sinceMs = heardMs
      if (message._tag === "Failed") seen.failure = message.message
      if (message._tag === "Done") seen.done = true
      if (seen.done) done.unsafeOpen()
      if (message._tag !== "Obstructed") return
      seen.obstacle = message.obstacle
      obstructed.unsafeOpen()
    }
    const { waitOut } = yield* Obstacles
    const passOn = waitOut(Effect.suspend(() => (seen.obstacle ? Effect.fail(seen.obstacle) : Effect.void)))
    yield* Effect.forkScoped(Effect.forever(obstructed.whenOpen(Effect.zipRight(obstructed.close, passOn))))

    const start = { _tag: "Start", name: `${name}-apart`, config, isolated } as const
    const child = yield* forkWorker(start, queue.timeoutSeconds, onMessage)
    // Once it is done, only a reader of its logs that has stalled could keep it.
    const how = yield* Effect.raceFirst(child.exited, done.whenOpen(Effect.delay(Effect.succeed("done"), "2 seconds")))
    if (seen.done) return undefined
    return { cause: seen.failure ?? how, range: seen.range, lastRun: child.lastRun(), afterMs: heardMs - sinceMs }
  }).pipe(Effect.scoped)
