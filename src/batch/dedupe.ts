import { createHash } from "node:crypto"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { isDecoded } from "../payload/decode.ts"
import type { Connection } from "../postgres/connection.ts"
import { readCommitted } from "../postgres/direct.ts"
import type { Server } from "../transaction/transaction.ts"
import { watch } from "./watchdog.ts"
import type { Work } from "./work.ts"

/** UTF-16 keeps lone surrogates apart, which UTF-8 would make one. */
export const digestOf = (queue: string, key: unknown): string => {
  if (typeof key !== "string") throw new TypeError(`\`dedupe\` must return a string, not ${typeof key}`)
  return createHash("sha256").update(`${queue.length}:${queue}${key}`, "utf16le").digest("hex").slice(0, 32)
}

/** Those of these digests whose keys have had their effect, and have not expired. */
export const findKnown = async (connection: Connection, digests: ReadonlyArray<string>): Promise<Array<string>> => {
  const { rows } = await connection.query<{ digest: string }>({
    text: "SELECT digest FROM millrace.dedupe WHERE digest = ANY($1) AND expires_at > now()",
    values: [digests]
  })
  return rows.map(({ digest }) => digest.replaceAll("-", ""))
}

/** The dedupe keys of one transaction: those that had their effect before, and those that its own records added. */
export class DedupeKeys {
  private readonly seen = new Set<string>()
  private readonly added: Array<string> = []
  private checkpointed = 0

  constructor(private readonly work: Work) {}

  /**
   * Works out the keys that are not known yet. A record whose key fails is passed over here, and fails in its turn.
   * Gives the index of one whose decoding timed out.
   */
  readAhead(): Effect.Effect<number | undefined> {
    const { bound, claim, notes, first, limit } = this.work
    let current = first
    const readOne = (bytes: Buffer, offset: number) => {
      const index = first + offset
      current = index
      // Decoding it may be the very thing that it is doubted or blamed for.
      if (notes.digests.has(index) || notes.verdicts.has(index) || notes.doubts.has(index)) return Effect.void
      notes.digests.set(index, undefined)
      const decoded = bound.decode(bytes)
      return Effect.exit(
        Effect.map(decoded, (record) => {
          this.note(index, record)
          // A schema that runs Effects may read the database, so it must run again in the record's turn.
          if (isDecoded(decoded)) notes.decoded[index] = decoded
        })
      )
    }
    const readAll = Effect.forEach(claim.records.slice(first, limit), readOne, { discard: true })
    return Effect.acquireUseRelease(
      Effect.forkDaemon(
        Effect.interruptible(Effect.mapInputContext(readAll, (_: Context.Context<never>) => bound.context))
      ),
      (fiber) =>
        Effect.async<number | undefined>((resume) => {
          const end = (hung: number | undefined) => {
            stop()
            resume(Effect.succeed(hung))
          }
          const stop = watch(bound.queue.timeoutSeconds, () => current, { timeout: end })
          fiber.addObserver(() => end(undefined))
          return Effect.sync(stop)
        }),
      Fiber.interruptFork
    )
  }

  /** Works out a decoded record's key. */
  note(index: number, record: unknown): void {
    const { bound, notes } = this.work
    notes.digests.set(index, digestOf(bound.queue.name, bound.handler.dedupe?.(record)))
  }

  /** Call it before BEGIN: a serializable read of the keys would set all lanes against each other. */
  async load(): Promise<void> {
    const { transaction, notes, first, limit } = this.work
    const digests = Array.from({ length: limit - first }, (_, offset) => notes.digests.get(first + offset) ?? [])
    for (const digest of await findKnown(transaction.connection, digests.flat())) this.seen.add(digest)
  }

  isDuplicate(index: number): boolean {
    const digest = this.work.notes.digests.get(index)
    return digest !== undefined && this.seen.has(digest)
  }

  /** The record has had its effect. */
  add(index: number): void {
    const digest = this.work.notes.digests.get(index)
    if (digest === undefined || this.seen.has(digest)) return
    this.seen.add(digest)
    this.added.push(digest)
  }

  checkpoint(): void {
    this.checkpointed = this.added.length
  }

  rewind(): void {
    for (const digest of this.added.splice(this.checkpointed)) this.seen.delete(digest)
  }

  /** Stores the added keys. False if another transaction has stored one since `load`: then this one must not commit. */
  async store(): Promise<boolean> {
    if (this.added.length === 0) return true
    const { transaction, bound } = this.work
    const { rowCount } = await transaction.send({
      // In order, so that two transactions with the same keys cannot deadlock.
      text: `
        INSERT INTO millrace.dedupe AS known (digest, queue, expires_at)
        SELECT digest, $2, clock_timestamp() + make_interval(secs => $3) FROM unnest($1::uuid[]) AS digest ORDER BY 1
        ON CONFLICT (digest) DO UPDATE SET expires_at = excluded.expires_at WHERE known.expires_at <= now()`,
      values: [this.added, bound.queue.name, bound.queue.dedupeSeconds]
    })
    return rowCount === this.added.length
  }
}

const PRUNE_ROWS = 10_000

/** Deletes the expired keys of all queues, in short transactions. */
export const pruneDedupeKeys = (server: Server): Effect.Effect<void, unknown> =>
  readCommitted(server, (connection) =>
    connection.query(`
      DELETE FROM millrace.dedupe WHERE digest = ANY(ARRAY(
        SELECT digest FROM millrace.dedupe WHERE expires_at <= now() LIMIT ${PRUNE_ROWS} FOR UPDATE SKIP LOCKED
      ))`)
  ).pipe(Effect.repeat({ while: ({ rowCount }) => rowCount === PRUNE_ROWS }), Effect.asVoid)
