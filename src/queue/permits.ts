import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Claim } from "../record/claim.ts"
import { monotonicMs } from "../telemetry/duration.ts"

/** A transaction was ended before its commit, since it only waited, and its connection was wanted. */
export class GaveWay extends Data.TaggedClass("GaveWay")<{ readonly waitedFor: "lock" | "record" }> {}

/** Picks the claims whose transactions wait for a lock that another program holds. */
export type FindLocked = (claims: ReadonlyArray<Claim>) => Effect.Effect<ReadonlyArray<Claim>>

/** A queue with no connection waits this long before room is made for it. */
const PATIENCE_MS = 250

/** One that gave way at a lock will most likely wait there again. */
const LOCKED_PATIENCE_MS = 5_000

/** A transaction is slow once its process has had nothing to do for this long. Time spent working does not count. */
const SLOW_MS = 500

/** How far back in the line a request starts if its queue is slow, and again if it has a connection already. */
const HANDICAP_MS = 1_000

interface Request {
  readonly queue: string
  readonly claim: Claim
  readonly askedAtMs: number
  readonly granted: Effect.Latch
  readonly revoked: Promise<never>
  readonly reject: (error: GaveWay) => void
  /** The process's idle time when the permit was granted. */
  idleMs: number
  gaveWay?: GaveWay["waitedFor"]
}

const idleMs = (): number => performance.nodeTiming.idleTime

/**
 * Shares a worker's connections among its queues' transactions, so that queues which wait cannot take them all.
 * Beside the ordinary permits there is a reserve of one, for a queue that has none and is not known to be slow.
 */
export class Permits {
  private readonly upkeepLine = new Set<Effect.Latch>()
  private readonly waiting = new Set<Request>()
  private readonly ordinary = new Set<Request>()
  private reserve: Request | undefined
  /** The queues whose last transaction was slow, and what it waited for. */
  private readonly slow = new Map<string, GaveWay["waitedFor"]>()
  private readonly crowded = Effect.unsafeMakeLatch()

  static make(size: number, findLocked: FindLocked): Effect.Effect<Permits, never, Scope.Scope> {
    const permits = new Permits(size, findLocked)
    const round = permits.crowded.whenOpen(Effect.delay(permits.makeRoom(), PATIENCE_MS))
    return Effect.as(Effect.forkScoped(Effect.interruptible(Effect.forever(round))), permits)
  }

  private constructor(
    private readonly size: number,
    private readonly findLocked: FindLocked
  ) {}

  /** Runs a transaction once it has a permit. Until it begins to commit, it must end if `revoked` is rejected. */
  use<A, E, R>(
    queue: string,
    claim: Claim,
    transaction: (revoked: Promise<never>) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E, R> {
    return Effect.acquireUseRelease(
      Effect.map(monotonicMs, (now) => this.ask(queue, claim, now)),
      (request) => {
        const run = transaction(request.revoked)
        return this.waiting.has(request) ? request.granted.whenOpen(run) : run
      },
      (request) => Effect.sync(() => this.release(request))
    )
  }

  /**
   * Upkeep takes turns: hundreds of queues at once would time out in the line for the pool. Effect's semaphore would
   * wake them all at each turn.
   */
  upkeep<A, E, R>(work: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const line = this.upkeepLine
    const join = () => {
      const turn = Effect.unsafeMakeLatch(line.size === 0)
      line.add(turn)
      return turn
    }
    const leave = (turn: Effect.Latch) => {
      line.delete(turn)
      line.values().next().value?.unsafeOpen()
    }
    return Effect.acquireUseRelease(
      Effect.sync(join),
      (turn) => turn.whenOpen(work),
      (turn) => Effect.sync(() => leave(turn))
    )
  }

  /** Has the transactions that wait for another program's lock give way: those of one queue, or all. */
  revokeLocked(queue?: string): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      const running = this.running().filter((it) => queue === undefined || it.queue === queue)
      if (running.length === 0) return
      const locked = yield* this.findLocked(running.map(({ claim }) => claim))
      for (const request of running) if (locked.includes(request.claim)) revoke(request, "lock")
    })
  }

  private ask(queue: string, claim: Claim, askedAtMs: number): Request {
    let reject: Request["reject"] = () => {}
    const revoked = new Promise<never>((_, fail) => (reject = fail))
    // A transaction that has begun to commit no longer listens.
    revoked.catch(() => {})
    const request = { queue, claim, askedAtMs, granted: Effect.unsafeMakeLatch(), revoked, reject, idleMs: 0 }
    this.waiting.add(request)
    this.grant()
    return request
  }

  private release(request: Request): void {
    if (!this.waiting.delete(request)) {
      if (!this.ordinary.delete(request)) this.reserve = undefined
      if (request.gaveWay !== undefined || isSlow(request)) this.slow.set(request.queue, request.gaveWay ?? "record")
      else this.slow.delete(request.queue)
    }
    this.grant()
  }

  private grant(): void {
    while (this.ordinary.size < this.size) {
      const next = this.first()
      if (next === undefined) break
      this.ordinary.add(this.admit(next))
    }
    if (this.reserve === undefined && this.waiting.size > 0) {
      const next = this.unserved().find(({ queue }) => !this.slow.has(queue))
      this.reserve = next && this.admit(next)
    }
    if (this.waiting.size > 0) this.crowded.unsafeOpen()
    else this.crowded.unsafeClose()
  }

  private admit(request: Request): Request {
    this.waiting.delete(request)
    request.idleMs = idleMs()
    request.granted.unsafeOpen()
    return request
  }

  private makeRoom(): Effect.Effect<void> {
    return Effect.gen(this, function* () {
      const now = yield* monotonicMs
      const isOverdue = ({ queue, askedAtMs }: Request) =>
        now - askedAtMs >= (this.slow.get(queue) === "lock" ? LOCKED_PATIENCE_MS : PATIENCE_MS)
      if (!this.unserved().some(isOverdue)) return
      yield* this.revokeLocked()
      // The last resort, since the record will run again.
      if (this.running().some(({ gaveWay }) => gaveWay !== undefined)) return
      const isWanted = this.unserved().some((it) => isOverdue(it) && !this.slow.has(it.queue))
      if (isWanted && this.reserve !== undefined && isSlow(this.reserve)) revoke(this.reserve, "record")
    })
  }

  /** The head of the line. A handicap is a fixed time, so every request gets there. */
  private first(): Request | undefined {
    if (this.waiting.size <= 1) return this.waiting.values().next().value
    const served = this.served()
    let [first, firstMs]: [Request | undefined, number] = [undefined, Number.POSITIVE_INFINITY]
    for (const request of this.waiting) {
      const handicaps = Number(this.slow.has(request.queue)) + Number(served.has(request.queue))
      const placeMs = request.askedAtMs + handicaps * HANDICAP_MS
      if (placeMs < firstMs) [first, firstMs] = [request, placeMs]
    }
    return first
  }

  private running(): ReadonlyArray<Request> {
    return this.reserve === undefined ? [...this.ordinary] : [...this.ordinary, this.reserve]
  }

  private served(): ReadonlySet<string> {
    return new Set(this.running().map(({ queue }) => queue))
  }

  /** The requests of queues that have no permit, oldest first. */
  private unserved(): ReadonlyArray<Request> {
    const served = this.served()
    return [...this.waiting].filter(({ queue }) => !served.has(queue))
  }
}

const isSlow = (request: Request): boolean => idleMs() - request.idleMs >= SLOW_MS

const revoke = (request: Request, waitedFor: GaveWay["waitedFor"]): void => {
  request.gaveWay ??= waitedFor
  request.reject(new GaveWay({ waitedFor }))
}
