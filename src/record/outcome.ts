import type { Redelivered } from "./claim.ts"
import type { Due } from "./due.ts"

/** Why a record became a dead letter. Stored as JSON, in the ledger and beside `errors-<queue>`. */
export interface Reason {
  readonly kind: "undecodable" | "failure" | "defect" | "refused" | "conflict" | "timeout" | "crash"
  readonly message: string
  /** What is particular to this record: the server's detail, or a stack trace. */
  readonly detail?: string
  /** Where in the record the fault is. */
  readonly path?: ReadonlyArray<string | number>
  readonly sqlstate?: string
  /** ISO 8601. */
  readonly time: string
  readonly attempts: number
}

/** A record that is to wait in Redis, and come again. */
export interface Redelivery extends Redelivered {
  readonly index: number
  readonly delayMs: number
  /** By this process's `performance.now`. Without it, the delay counts from the acknowledgement. */
  failedAtMs?: number | undefined
  /** The digest of its `key`, in whose line it waits. */
  readonly line?: string
  /** It has not run, and only waits for earlier records of its key. To a worker that knows no lines, it is due at once. */
  readonly behind?: true
}

/** What must happen in Redis once some of a claim's records are committed. Indexes count from the claim's start. */
export interface Outcome {
  readonly deadLetters: Array<{ readonly index: number; readonly reason: Reason }>
  readonly redeliveries: Array<Redelivery>
  readonly emits: Array<{ readonly queue: string; readonly base64: string; readonly due?: Due }>
}

export const emptyOutcome = (): Outcome => ({ deadLetters: [], redeliveries: [], emits: [] })

export const isEmptyOutcome = ({ deadLetters, redeliveries, emits }: Outcome): boolean =>
  deadLetters.length + redeliveries.length + emits.length === 0

/** Appends `later` to `outcome`. */
export const extendOutcome = (outcome: Outcome, later: Outcome): void => {
  for (const deadLetter of later.deadLetters) outcome.deadLetters.push(deadLetter)
  for (const redelivery of later.redeliveries) outcome.redeliveries.push(redelivery)
  for (const emit of later.emits) outcome.emits.push(emit)
}

/** What became of the `records` that an outcome covers. Those that wait behind their key are in none of these. */
export const countOutcome = (
  records: number,
  { deadLetters, redeliveries }: Outcome
): { readonly stored: number; readonly dead: number; readonly redelivered: number } => ({
  stored: records - deadLetters.length - redeliveries.length,
  dead: deadLetters.length,
  redelivered: redeliveries.filter(({ behind }) => !behind).length
})

/** Once an outcome is larger, its transaction takes no more records, and its claim is split and acknowledged. */
export const MAX_OUTCOME_BYTES: number = 2 * 2 ** 20

/** Counted for each emit and each failure, so that many small ones are bounded too. */
export const ENTRY_BYTES = 32

/** Roughly, as JSON. */
export const reasonBytes = ({ message, detail, path }: Reason): number =>
  100 + message.length + (detail?.length ?? 0) + (path?.join().length ?? 0)

export const outcomeBytes = ({ deadLetters, redeliveries, emits }: Outcome): number => {
  let bytes = (deadLetters.length + redeliveries.length + emits.length) * ENTRY_BYTES
  for (const { reason } of deadLetters) bytes += reasonBytes(reason)
  for (const { base64 } of emits) bytes += Buffer.byteLength(base64, "base64")
  return bytes
}
