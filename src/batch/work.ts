import type * as Tracer from "effect/Tracer"
import type { Claim } from "../record/claim.ts"
import type { OpenTransaction } from "../transaction/transaction.ts"
import type { BoundHandler } from "./bound-handler.ts"
import type { ClaimNotes } from "./notes.ts"

/** A batch: the records of a claim from `first`, and before `limit`, in one transaction. */
export interface Work {
  readonly bound: BoundHandler
  readonly transaction: OpenTransaction
  readonly claim: Pick<Claim, "records" | "histories" | "entryIds">
  readonly notes: ClaimNotes
  readonly first: number
  readonly limit: number
  /** Other transactions of the queue may be running beside it. */
  readonly shared?: boolean
  /** The parent of the handlers' own spans. */
  readonly span?: Tracer.Span | undefined
  /** Keep the steps of the records that succeed, so that their rows can be shown. */
  readonly keepSteps?: boolean
}
