import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberId from "effect/FiberId"
import type { Send } from "../postgres/connection.ts"
import { classify, isServerError } from "../postgres/failure.ts"
import { ENTRY_BYTES } from "../record/outcome.ts"
import type { Tables } from "../table/footprint.ts"
import type { Need } from "./needs.ts"
import { Savepoints } from "./savepoints.ts"
import { type FollowUp, type Step, tablesLookedUp } from "./step.ts"
import type { OpenTransaction } from "./transaction.ts"

/** The requirement of an effect that must run inside a handler's `process`, or inside `retryable`. */
export interface Transaction {
  readonly _tag: "millrace/Transaction"
}

/** Users see only its name, `Transaction`. */
export const CurrentRun: Context.Tag<Transaction, Run> = Context.GenericTag("millrace/Transaction")

/** What lets the runs of a batch go on. Without one, a run has its transaction to itself and never waits. */
export interface Driver {
  /** A run has begun to wait. */
  readonly notify: () => void
  /** The runs' own queries may go to the server together. */
  readonly sharesQueries: boolean
}

/** Something that a run's code waits for. */
export interface Request<A, E = never> {
  /** How the code goes on, once it can. */
  readonly answer: () => Effect.Effect<A, E> | undefined
  /** What the server must be asked first. Without it, the run waits for its turn. */
  readonly need?: () => Need | undefined
}

/** How work with the server learns that its fiber was interrupted. An `AbortSignal` for each statement is too dear. */
export interface Interruption {
  requested: boolean
  /** Set while a statement runs. */
  cancel: (() => void) | undefined
}

interface Wait {
  readonly request: Request<unknown, unknown>
  readonly resume: (effect: Effect.Effect<unknown, unknown>) => void
}

/** What counts against a run, whatever its code returned. */
export interface Ending {
  /** An error that user code cannot catch. */
  readonly fault: { readonly error: unknown } | undefined
  /** A statement's error that no savepoint has undone. The server takes nothing more until one does. */
  readonly aborted: { readonly error: unknown } | undefined
  /** A statement's error that a savepoint has undone, if the code has done nothing since. */
  readonly undone: { readonly error: unknown } | undefined
}

/** One record's emits cannot be spread over ledger rows, nor over scripts. */
const MAX_EMITTED_MIB = 64

/** The asynchronous step of ours that a fiber is about to take. */
let ownStep: unknown

const own = <Step>(step: Step): Step => {
  ownStep = step
  return step
}

/** Whether a step waits for its run or its run's statement, and so needs no `beforeOutsideStep`. */
export const isOwnStep = (step: unknown): boolean => step === ownStep

const STOP: Effect.Effect<never> = Effect.failCause(Cause.interrupt(FiberId.none))

/**
 * One run of user code in a transaction: a handler on one record, or the body of `retryable`. All that the code does
 * to the database goes through here, and is refused once the run has ended, so that a forked fiber or a forgotten
 * promise cannot write into a neighbour's work.
 *
 * Until its turn comes, a run is ahead: it notes its steps, and changes nothing.
 */
export class Run {
  steps: Array<Step> = []
  readonly followUps: Array<FollowUp> = []
  emittedBytes = 0
  private turn: "to come" | "now" | "never" = "to come"
  private ended = false
  private fault: Ending["fault"]
  private aborted: Ending["aborted"]
  private undone: Ending["undone"]
  private waits: ReadonlyArray<Wait> = NO_WAITS
  /** The last of its statements, while any are running or waiting. */
  private queue: Promise<unknown> | undefined
  private lazyValues: Map<object, unknown> | undefined
  private ownSavepoints: Savepoints | undefined

  constructor(
    readonly transaction: OpenTransaction,
    /** The record's index in its claim. */
    readonly index: number,
    readonly driver?: Driver,
    /** Give each read and write a statement of its own, so that the server's answer is about nothing else. */
    readonly careful = false
  ) {}

  get hasTurn(): boolean {
    return this.turn === "now"
  }

  get ending(): Ending {
    return { fault: this.fault, aborted: this.aborted, undone: this.undone }
  }

  /** Set while statements are running or waiting. It never rejects. */
  get settling(): Promise<unknown> | undefined {
    return this.queue
  }

  /** Memory may answer for the server: it would take a statement now, and none is on its way. */
  get isClear(): boolean {
    return this.aborted === undefined && this.queue === undefined
  }

  /** What `Lazy.make` has computed, oldest first. */
  get lazies(): Map<object, unknown> {
    this.lazyValues ??= new Map()
    return this.lazyValues
  }

  /** Made on first use, as `lazies` is: most records need neither. */
  get savepoints(): Savepoints {
    this.ownSavepoints ??= new Savepoints()
    return this.ownSavepoints
  }

  /** Its code has a savepoint open, and so may catch what the server refuses. */
  get inSavepoint(): boolean {
    return this.ownSavepoints?.anyOpen === true
  }

  /** Makes this the run that may change the transaction, if its steps so far still hold. */
  takeTurn(): "holds" | "stale" | "unknown" {
    const found = this.transaction.memory.open(this.index, this.steps)
    if (found === "holds") this.turn = "now"
    return found
  }

  note(step: Step): void {
    this.checkRunning()
    this.movedOn()
    // Most records take one step, and a first push would make room for seventeen.
    if (this.steps.length === 0) this.steps = [step]
    else this.steps.push(step)
    if (this.hasTurn) this.transaction.memory.take(step)
  }

  follow(followUp: FollowUp): void {
    this.checkRunning()
    if (followUp._tag === "Emit") this.emittedBytes += followUp.bytes.length + ENTRY_BYTES
    if (this.emittedBytes > MAX_EMITTED_MIB * 2 ** 20) {
      const fix = "Emit less for each record, or store the data in a table and emit its key"
      this.failWith(
        new RangeError(`One record may emit ${MAX_EMITTED_MIB} MiB in all, and this one emits more. ${fix}`)
      )
    }
    this.followUps.push(followUp)
  }

  /** Refuses all further work. */
  end(): void {
    this.ended = true
  }

  /** Ends it, with no turn to come, and stops all that waits in it. */
  abandon(): void {
    this.end()
    if (!this.hasTurn) this.turn = "never"
    const { waits } = this
    this.waits = NO_WAITS
    for (const { resume } of waits) resume(STOP)
  }

  /** A run that is ahead waits even where the answer is at hand, so that records go on in their order. */
  ask<A, E>(request: Request<A, E>): Effect.Effect<A, E> {
    if (this.turn === "never") return STOP
    return (
      (this.hasTurn ? request.answer() : undefined) ??
      own(
        Effect.async<A, E>((resume) => {
          // The request's own answer is all that `resume` will get.
          this.waits = this.waits.concat({ request, resume: resume as Wait["resume"] })
          this.driver?.notify()
        })
      )
    )
  }

  /** Lets the code go on wherever its request has an answer by now. `goOn` is to call `resume` with that. */
  resume(goOn: (resume: Wait["resume"], answer: Effect.Effect<unknown, unknown>) => void): boolean {
    let resumed = false
    for (const wait of this.waits) {
      const answer = this.answer(wait.request)
      if (answer === undefined) continue
      this.waits = this.waits.length === 1 ? NO_WAITS : this.waits.filter((other) => other !== wait)
      goOn(wait.resume, answer)
      resumed = true
    }
    return resumed
  }

  /** Tells what the server must be asked before its code can go on. False if there is nothing. */
  tellNeeds(tell?: (need: Need) => void): boolean {
    let any = false
    for (const { request } of this.ended ? NO_WAITS : this.waits) {
      const need = request.need?.()
      if (need !== undefined) tell?.(need)
      any ||= need !== undefined
    }
    return any
  }

  /** It has started something, such as a fiber, that may come to have a need by itself. */
  get isBusy(): boolean {
    return !this.ended && !this.waits.some(({ request }) => request.need !== undefined)
  }

  /**
   * What must come before the code takes an asynchronous step of its own, if anything. A call to the outside cannot be taken back,
   * so it waits for the run's turn, and for the server to take the buffered rows that the run has seen.
   */
  beforeOutsideStep(): Effect.Effect<unknown> | undefined {
    if (!this.hasTurn) return Effect.suspend(() => this.waitForTurn())
    if (this.ended || this.fault !== undefined || this.aborted !== undefined) return undefined
    if (this.steps.at(-1)?.kind !== "outside") this.steps.push({ kind: "outside" })
    const { memory, halt } = this.transaction
    const seen = tablesLookedUp(this.steps)
    if (halt !== undefined || !(memory.stages(seen) || memory.buffer.touches(seen))) return undefined
    return this.awaitOrFault(() => this.enqueue(() => this.flush(seen)))
  }

  /** Work with the server as an effect, in the run's turn. `wrap` makes the error that user code sees, if it may see one. */
  await<A, E>(work: (signal: Interruption) => Promise<A>, wrap: (error: unknown) => E): Effect.Effect<A, E> {
    const start = () =>
      own(
        Effect.async<A, E>((resume) => {
          const signal: Interruption = { requested: false, cancel: undefined }
          work(signal).then(
            (result) => resume(Effect.succeed(result)),
            (error) => resume(this.reject(error, wrap))
          )
          return Effect.sync(() => {
            signal.requested = true
            signal.cancel?.()
          })
        })
      )
    return Effect.suspend(() => (this.hasTurn ? start() : Effect.flatMap(this.waitForTurn(), start)))
  }

  /** `await`, where an error is the run's fault. */
  awaitOrFault<A>(work: () => Promise<A>): Effect.Effect<A> {
    return Effect.orDie(
      this.await(
        () => work().catch((error) => this.failWith(error)),
        (error) => error
      )
    )
  }

  /** Starts `work` when the run's statements before it are done. User code may start several at once. */
  enqueue<A>(work: () => Promise<A>): Promise<A> {
    const start = async () => {
      this.checkRunning()
      return work()
    }
    const result = this.queue === undefined ? start() : this.queue.then(start)
    const done = () => {
      if (this.queue === last) this.queue = undefined
    }
    const last: Promise<unknown> = result.then(done, done)
    this.queue = last
    return result
  }

  /** Sends a statement that needs no inspection. Only within `enqueue`. */
  get send(): Send {
    return (query) =>
      this.transaction.send<never>(query).catch((error) => {
        if (isServerError(error)) this.aborted ??= { error }
        throw error
      })
  }

  /** Sends the buffered writes that a read of these tables could see, its own included. Only within `enqueue`. */
  async flush(tables: Tables): Promise<void> {
    if (this.aborted !== undefined) return
    if (this.transaction.memory.stages(tables)) this.transaction.memory.publish()
    await this.transaction.flush(tables)
  }

  /** A rollback to a savepoint has undone a statement's error. */
  recover(): void {
    this.undone = this.aborted ?? this.undone
    this.aborted = undefined
  }

  /** The code has dealt with any error that was undone, so a later failure is not that one in other words. */
  movedOn(): void {
    this.undone = undefined
  }

  /** Runs `check`, and makes what it throws the run's fault. */
  uncatchable<A>(check: () => A): A {
    try {
      return check()
    } catch (error) {
      return this.failWith(error)
    }
  }

  checkRunning(): void {
    if (this.ended) throw new Error("The record or transaction that this code belongs to has ended, so it cannot write")
    if (this.fault !== undefined) throw this.fault.error
  }

  /** Makes an error the run's fault, and throws it. */
  failWith(error: unknown): never {
    if (!this.ended) this.fault ??= { error }
    // One that is ahead may have got here by a stale read.
    if (this.hasTurn && classify(error) === "deployment") this.transaction.abort(error)
    throw error
  }

  private waitForTurn(): Effect.Effect<void> {
    return this.ask({ answer: () => (this.hasTurn ? Effect.void : undefined) })
  }

  private answer(request: Request<unknown, unknown>): Effect.Effect<unknown, unknown> | undefined {
    try {
      return request.answer()
    } catch (error) {
      return Effect.die(error)
    }
  }

  private reject<E>(error: unknown, wrap: (error: unknown) => E): Effect.Effect<never, E> {
    if (this.ended) return Effect.fail(wrap(error))
    // A refused row may be a neighbour's, so the running code must not see it.
    if (this.transaction.halt?._tag === "Refused") return STOP
    return this.fault === undefined ? Effect.fail(wrap(error)) : Effect.die(this.fault.error)
  }
}

const NO_WAITS: ReadonlyArray<Wait> = []
