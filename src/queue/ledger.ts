import * as Effect from "effect/Effect"
import { quoteText } from "../model/value.ts"
import { DURABLE_COMMIT, readCommitted, withConnection } from "../postgres/direct.ts"
import { isServerError } from "../postgres/failure.ts"
import type { Claim } from "../record/claim.ts"
import { emptyOutcome, extendOutcome, type Outcome } from "../record/outcome.ts"
import type { OpenTransaction, Server } from "../transaction/transaction.ts"
import { markBackend } from "./upkeep/backends.ts"

/** A claim's records are done up to the index `end`, with this outcome. */
export interface Done {
  readonly end: number
  readonly outcome: Outcome
}

/** A worker that freezes or loses its link must not keep ledger rows locked, nor leave backends waiting for them. */
const BRIEF_LOCKS = "SET LOCAL lock_timeout = 5000; SET LOCAL idle_in_transaction_session_timeout = 15000"

const INSERT_INTO = "INSERT INTO millrace.ledger (claim, first_index, end_index, origin, outcome)"
const INSERT_ROW = `${INSERT_INTO} VALUES ($1, $2, $3, $4, $5)`
const NO_OUTCOME = quoteText(JSON.stringify(emptyOutcome()))

/** Records, in their own transaction, that these records are done. */
export const writeLedger = (transaction: OpenTransaction, claim: Claim, first: number, ran: Done): Promise<unknown> =>
  transaction.send({ text: INSERT_ROW, values: [claim.id, first, ran.end, claim.origin, JSON.stringify(ran.outcome)] })

/** SQL that does the same for records that are all stored, with nothing left to do. It can go with their rows. */
export const plainLedgerRow = (claim: Claim, first: number, end: number): string =>
  `${INSERT_INTO} VALUES (${quoteText(claim.id)}, ${first}, ${end}, ${quoteText(claim.origin)}, ${NO_OUTCOME})`

/** Whether an error says that another holder wrote the row first. */
export const isLedgerTaken = (error: unknown): boolean =>
  isServerError(error) && error.code === "23505" && error.schema === "millrace" && error.table === "ledger"

/**
 * How far the claim is committed, and with what outcome. The rows form one chain from index 0, since a holder starts
 * only where a row ends. We update them rather than read them: a row can be visible before it is replicated, and our
 * own commit waits for that.
 */
export const readLedger = (server: Server, claim: Claim): Effect.Effect<Done, unknown> =>
  readCommitted(server, async (connection) => {
    await connection.query(`${BRIEF_LOCKS}; SELECT ${markBackend(claim)}, ${DURABLE_COMMIT}`)
    const { rows } = await connection.query<{ end_index: number; outcome: Outcome }>({
      text: "UPDATE millrace.ledger SET seen_at = now() WHERE claim = $1 RETURNING end_index, outcome",
      values: [claim.id]
    })
    const outcome = emptyOutcome()
    for (const row of rows.sort((a, b) => a.end_index - b.end_index)) extendOutcome(outcome, row.outcome)
    // Those times may be by another process's clock.
    for (const redelivery of outcome.redeliveries) redelivery.failedAtMs = undefined
    return { end: rows.at(-1)?.end_index ?? 0, outcome }
  })

/**
 * Whether the claim's chain ends here for as long as we hold the claim. An earlier holder may be about to commit the
 * next row, which a read would not show, so we wait for it by inserting that row ourselves and taking it back. Whoever
 * inserts it after us has yet to ask Redis, and will be refused.
 */
export const ledgerEndsAt = (server: Server, claim: Claim, end: number): Effect.Effect<boolean, unknown> =>
  withConnection(server, async (connection) => {
    await connection.query(`BEGIN ISOLATION LEVEL READ COMMITTED; ${BRIEF_LOCKS}; SELECT ${markBackend(claim)}`)
    const { rows } = await connection.query({
      text: `${INSERT_ROW} ON CONFLICT DO NOTHING RETURNING claim`,
      values: [claim.id, end, end, claim.origin, "{}"]
    })
    await connection.query("ROLLBACK")
    return rows.length > 0
  })

/** The claims of these origins that have rows. */
export const ledgerClaims = (
  server: Server,
  origins: ReadonlyArray<string>
): Effect.Effect<ReadonlyArray<string>, unknown> =>
  readCommitted(server, async (connection) => {
    const text = "SELECT DISTINCT claim FROM millrace.ledger WHERE origin = ANY($1)"
    return (await connection.query<{ claim: string }>({ text, values: [origins] })).rows.map((row) => row.claim)
  })

/** Deletes the rows of claims that were seen to be gone from Redis. */
export const pruneLedger = (server: Server, claims: ReadonlyArray<string>): Effect.Effect<void, unknown> =>
  claims.length === 0
    ? Effect.void
    : readCommitted(server, async (connection) => {
        await connection.query(BRIEF_LOCKS)
        await connection.query({ text: "DELETE FROM millrace.ledger WHERE claim = ANY($1)", values: [claims] })
      })
