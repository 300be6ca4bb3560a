/** Why a record became a dead letter. Stored as JSON, in the ledger and beside `errors-<queue>`. */
export interface Reason {
  readonly kind: "undecodable" | "failure" | "defect" | "refused" | "conflict"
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

/** What must happen in Redis once some of a claim's records are committed. Indexes count from the claim's start. */
export interface Outcome {
  readonly deadLetters: Array<{ readonly index: number; readonly reason: Reason }>
}

export const emptyOutcome = (): Outcome => ({ deadLetters: [] })

/** Appends `later` to `outcome`. */
export const extendOutcome = (outcome: Outcome, later: Outcome): void => {
  for (const deadLetter of later.deadLetters) outcome.deadLetters.push(deadLetter)
}
