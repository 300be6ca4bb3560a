/** All that is kept of a record's earlier deliveries. */
export interface Redelivered {
  readonly failures: number
  /** In milliseconds since 1970. */
  readonly firstFailedAt: number
}

/** Records taken off a queue, which stay in Redis until they are acknowledged. */
export interface Claim {
  readonly _tag: "Claim"
  /** Never used again. */
  readonly id: string
  /** Names this holding of the claim. A takeover has a new holder. */
  readonly holder: string
  /** Names the Redis data set that issued the claim, and the queue in it. */
  readonly origin: string
  readonly records: ReadonlyArray<Buffer>
  /** For each record, if these are redeliveries. Else empty. */
  readonly histories: ReadonlyArray<Redelivered>
  /** For each record, if the source is a stream. A replayed dead letter has none. */
  readonly entryIds?: ReadonlyArray<string | undefined>
  /** Records that are dead letters without being read, and why. They are empty in `records`. */
  readonly rejects: ReadonlyArray<readonly [index: number, why: string]>
  /** Somebody held the claim before, so the ledger may cover part of it. */
  readonly inherited: boolean
  /** How often its lease ran out without being handed back. */
  readonly takeovers: number
}

/** Names one of a claim's records or emits for good. Serials sort as their indexes do. */
export const serialOf = (claimId: string, index: number): string => `${claimId}:${String(index).padStart(9, "0")}`
