import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type pg from "pg"
import { checkText, toParameters } from "../model/value.ts"
import { inspectStatement, type SavepointCommand } from "./control.ts"
import { classify, isServerError } from "./failure.ts"
import { Savepoints } from "./savepoints.ts"
import type { OpenTransaction } from "./transaction.ts"
import type { Write } from "./write-buffer.ts"

/** The requirement of an effect that must run inside a handler's `process`, or inside `retryable`. */
export interface Transaction {
  readonly _tag: "millrace/Transaction"
}

/** The running attempt. Users see only its name, `Transaction`. */
export const CurrentAttempt: Context.Tag<Transaction, Attempt> = Context.GenericTag("millrace/Transaction")

/** Something that is to happen only if the attempt commits. */
export type FollowUp =
  | { readonly _tag: "Emit"; readonly queue: string; readonly bytes: Buffer }
  | { readonly _tag: "AfterCommit"; readonly effect: Effect.Effect<unknown, unknown> }
  | { readonly _tag: "ShowWrite"; readonly write: Write }

/** How many of each an attempt had when it set a savepoint. */
interface Mark {
  readonly followUps: number
  readonly lazies: number
}

/**
 * One run of user code in a transaction: a handler on one record, or the body of `retryable`. All that the code does
 * to the database goes through here, and is refused once the run has ended, so that a forked fiber or a forgotten
 * promise cannot write into a neighbour's work.
 */
export class Attempt {
  /** Staged rows, which join the transaction's buffer before a query, or when the attempt succeeds. */
  writes: Array<Write> = []
  readonly followUps: Array<FollowUp> = []
  /** Its result may depend on what the database held. */
  read = false
  /** Something of its own has reached the server, so only a rollback can undo it. */
  sent = false
  /** It wrote where a check may be waiting for COMMIT. */
  mayHaveDeferred = false
  /** A fault that user code cannot catch. The attempt fails with it, whatever the code returns. */
  fault: { readonly error: unknown } | undefined
  /** A statement's error that no savepoint has undone. The server takes nothing more until one does. */
  aborted: { readonly error: unknown } | undefined
  /** Statements are running or waiting. */
  pending = 0
  private ended = false
  private turn: Promise<unknown> | undefined
  private ownSavepoints: Savepoints<Mark> | undefined
  private lazyValues: Map<object, unknown> | undefined

  constructor(
    readonly transaction: OpenTransaction,
    /** The record's index in its claim. */
    readonly index: number,
    /** Give each write a statement of its own. Keys that are equal but spelled differently cannot share one. */
    private readonly careful = false
  ) {}

  /** It has neither ended nor met a fault. */
  get running(): boolean {
    return !this.ended && this.fault === undefined
  }

  /** What `Lazy.make` has computed, oldest first. */
  get lazies(): Map<object, unknown> {
    this.lazyValues ??= new Map()
    return this.lazyValues
  }

  follow(followUp: FollowUp): void {
    this.checkRunning()
    this.followUps.push(followUp)
  }

  stage(write: Write): void {
    this.checkRunning()
    if (write.rows.length === 0) return
    const staged = this.careful ? { ...write, alone: true } : write
    // Most records write once, and a first push would make room for seventeen.
    if (this.writes.length === 0) this.writes = [staged]
    else this.writes.push(staged)
    if (this.transaction.showWrites) this.followUps.push({ _tag: "ShowWrite", write })
    this.mayHaveDeferred ||= write.alone
  }

  /** Runs user SQL, after all rows buffered so far. Aborting the signal cancels it. */
  query(query: pg.QueryConfig | pg.QueryArrayConfig, signal?: AbortSignal): Promise<pg.QueryResult> {
    return this.inTurn(async () => {
      signal?.throwIfAborted()
      const { command, values } = this.uncatchable(() => ({
        command: this.inspect(checkText(query.text)),
        values: query.values && toParameters(query.values)
      }))
      // Rows are flushed before each savepoint is set, so all that are staged now came after it.
      if (command?.action === "rollback") this.writes = []
      else await this.flush()
      this.mayHaveDeferred = this.sent = true
      this.transaction.remembered.clear()
      const cancel = () => this.transaction.connection.cancel()
      signal?.addEventListener("abort", cancel)
      try {
        const result = await this.send({ ...query, ...(values && { values }) })
        if (command !== undefined) this.track(command)
        return result
      } finally {
        signal?.removeEventListener("abort", cancel)
      }
    })
  }

  /** Runs a step when the statements before it are done. User code may start several at once. */
  inTurn<A>(step: () => Promise<A>): Promise<A> {
    const run = async () => {
      try {
        this.checkRunning()
        return await step()
      } finally {
        this.pending--
      }
    }
    this.pending++
    const result = this.turn === undefined ? run() : this.turn.then(run, run)
    this.turn = result
    return result
  }

  /** Sends a statement that needs no inspection. Only within a turn. */
  send(query: Parameters<OpenTransaction["send"]>[0]): Promise<pg.QueryResult> {
    return this.transaction.send(query).catch((error) => {
      if (isServerError(error)) this.aborted ??= { error }
      throw error
    })
  }

  /** Sends all buffered rows, this attempt's included. Only within a turn. */
  async flush(): Promise<void> {
    if (this.aborted !== undefined) return
    this.sent ||= this.writes.length > 0
    this.merge()
    this.writes = []
    await this.transaction.flush()
  }

  /** Hands the staged rows to the transaction's buffer. */
  merge(): void {
    for (const write of this.writes) this.transaction.add(write, this.index)
  }

  /** Refuses all further work. If statements are `pending`, wait for `settled` before using the transaction. */
  end(): void {
    this.ended = true
  }

  async settled(): Promise<void> {
    await this.turn?.catch(() => {})
  }

  /** Runs `check`, and makes what it throws the attempt's fault. */
  uncatchable<A>(check: () => A): A {
    try {
      return check()
    } catch (error) {
      if (classify(error) === "deployment") this.transaction.fatal ??= { error }
      else if (!this.ended) this.fault ??= { error }
      throw error
    }
  }

  /** A step of this attempt as an effect. `wrap` makes the error that user code sees, where it may see one. */
  await<A, E>(step: (signal: AbortSignal) => Promise<A>, wrap: (error: unknown) => E): Effect.Effect<A, E> {
    return Effect.async((resume, signal) => {
      step(signal).then(
        (result) => resume(Effect.succeed(result)),
        (error) => resume(this.reject(error, wrap))
      )
    })
  }

  private reject<E>(error: unknown, wrap: (error: unknown) => E): Effect.Effect<never, E> {
    if (this.ended) return Effect.fail(wrap(error))
    // A refused row may be a neighbour's, so the running code must not see it.
    if (this.transaction.refusal !== undefined) return Effect.interrupt
    return this.fault === undefined ? Effect.fail(wrap(error)) : Effect.die(this.fault.error)
  }

  private checkRunning(): void {
    if (this.ended) throw new Error("The record or transaction that this code belongs to has ended, so it cannot write")
    if (this.fault !== undefined) throw this.fault.error
  }

  private inspect(text: string): SavepointCommand | undefined {
    const command = inspectStatement(text)
    if (command !== undefined) this.savepoints.check(command)
    return command
  }

  /** What a rollback to a savepoint undoes in the database is undone in memory too. */
  private track({ action, name }: SavepointCommand): void {
    if (action === "set") {
      this.savepoints.set(name, { followUps: this.followUps.length, lazies: this.lazies.size })
      this.transaction.countSavepoint(this.savepoints.count)
      return
    }
    const mark = action === "release" ? this.savepoints.release(name) : this.savepoints.rollBack(name)
    if (mark === undefined) return
    this.aborted = undefined
    this.followUps.length = mark.followUps
    for (const key of [...this.lazies.keys()].slice(mark.lazies)) this.lazies.delete(key)
  }

  /** Made on first use, as `lazies` is: most records need neither. */
  private get savepoints(): Savepoints<Mark> {
    this.ownSavepoints ??= new Savepoints()
    return this.ownSavepoints
  }
}
