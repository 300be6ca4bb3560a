import { createHash } from "node:crypto"
import * as Effect from "effect/Effect"
import type * as Either from "effect/Either"
import { readCommitted } from "../database/direct.ts"
import type { OpenTransaction, Server } from "../database/transaction.ts"
import { isDecoded } from "../payload/decode.ts"
import type { Runner } from "./runner.ts"

/** UTF-16 keeps lone surrogates apart, which UTF-8 would make one. */
export const digestOf = (queue: string, key: unknown): string => {
  if (typeof key !== "string") throw new TypeError(`\`dedupe\` must return a string, not ${typeof key}`)
  return createHash("sha256").update(`${queue.length}:${queue}${key}`, "utf16le").digest("hex").slice(0, 32)
}

/** The dedupe keys of one transaction: those that had their effect before, and those that its own records added. */
export class DedupeKeys {
  private readonly seen = new Set<string>()
  private readonly added: Array<string> = []
  private checkpointed = 0
  private readonly decoded = new Map<number, Either.Right<unknown, unknown>>()

  constructor(
    private readonly transaction: OpenTransaction,
    private readonly runner: Runner
  ) {}

  /** Works out a record's key before its turn. If that fails, the record is passed over here, and fails in its turn. */
  readAhead(index: number, bytes: Buffer): Effect.Effect<string, unknown, unknown> {
    const { decode, handler, queue } = this.runner
    const decoded = decode(bytes)
    // A schema that runs Effects may read the database, so it must run again in the record's turn.
    if (isDecoded(decoded)) this.decoded.set(index, decoded)
    return Effect.map(decoded, (record) => digestOf(queue.name, handler.dedupe?.(record)))
  }

  /** What `readAhead` decoded. It is given only once, since `process` may change it and then run again. */
  takeDecoded(index: number): Either.Right<unknown, unknown> | undefined {
    const decoded = this.decoded.get(index)
    this.decoded.delete(index)
    return decoded
  }

  /** Call it before BEGIN: a serializable read of the keys would set all lanes against each other. */
  async load(digests: ReadonlyArray<string>): Promise<void> {
    const { rows } = await this.transaction.connection.query<{ digest: string }>({
      text: "SELECT digest FROM millrace.dedupe WHERE digest = ANY($1) AND expires_at > now()",
      values: [digests]
    })
    for (const { digest } of rows) this.seen.add(digest.replaceAll("-", ""))
  }

  has(digest: string): boolean {
    return this.seen.has(digest)
  }

  add(digest: string): void {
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
    const { rowCount } = await this.transaction.send({
      // In order, so that two transactions with the same keys cannot deadlock.
      text: `
        INSERT INTO millrace.dedupe AS known (digest, queue, expires_at)
        SELECT digest, $2, clock_timestamp() + make_interval(secs => $3) FROM unnest($1::uuid[]) AS digest ORDER BY 1
        ON CONFLICT (digest) DO UPDATE SET expires_at = excluded.expires_at WHERE known.expires_at <= now()`,
      values: [this.added, this.runner.queue.name, this.runner.queue.dedupeSeconds]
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
