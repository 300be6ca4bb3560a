import type * as Tracer from "effect/Tracer"
import type { Claim, Records } from "../record/claim.ts"
import type { OpenTransaction } from "../transaction/transaction.ts"
import type { BoundHandler } from "./bound-handler.ts"
import type { ClaimNotes } from "./notes.ts"

/** The records of a claim from `first`, and before `limit`. */
export interface Range {
  readonly bound: BoundHandler
  readonly claim: Records & Pick<Claim, "keys">
  readonly notes: ClaimNotes
  readonly first: number
  readonly limit: number
}

/** A batch: a range of records in one transaction. */
export interface Work extends Range {
  readonly transaction: OpenTransaction
  /** Other transactions of the queue may be running beside it. */
  readonly shared?: boolean
  /** The parent of the handlers' own spans. */
  readonly span?: Tracer.Span | undefined
  /** Keep the steps of the records that succeed, so that their rows can be shown. */
  readonly keepSteps?: boolean
  /** SQL to send along with the last rows, if every record is stored and leaves nothing to do in Redis. */
  readonly closing?: string | undefined
  /** If this is rejected, the batch is aborted at once with that error. */
  readonly revoked?: Promise<never> | undefined
}
