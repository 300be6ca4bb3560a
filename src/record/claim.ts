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
  /** For each record, if they were in a claim before. Else empty. */
  readonly histories: ReadonlyArray<Redelivered>
  /** For each record, if the source is a stream. A replayed dead letter has none. */
  readonly entryIds?: ReadonlyArray<string | undefined>
  /** For each record, if they were in a claim before: the serials that they got in their first. */
  readonly serials?: ReadonlyArray<string> | undefined
  /** For each record, if Redis has them: the digest of its `key`, unless it has none. */
  readonly keys?: ReadonlyArray<string | undefined> | undefined
  /** Earlier records with the same keys may be outstanding, so Redis must be asked. */
  readonly mayBeBehind?: boolean
  /** Records that are dead letters without being read, and why. They are empty in `records`. */
  readonly rejects: ReadonlyArray<readonly [index: number, why: string]>
  /** Somebody held the claim before, so the ledger may cover part of it. */
  readonly inherited: boolean
  /** How often its lease ran out without being handed back. */
  readonly takeovers: number
}

/** Names one of a claim's records or emits for good. Serials sort as their indexes do. */
export const serialOf = (claimId: string, index: number): string => `${claimId}:${String(index).padStart(9, "0")}`

/** The serial that a record got in its first claim. */
export const serialAt = (claim: Records, index: number): string => claim.serials?.[index] ?? serialOf(claim.id, index)

/** What a batch needs of a claim. */
export type Records = Pick<Claim, "id" | "origin" | "records" | "histories" | "entryIds" | "serials">

/** Some of a claim's records, as a claim of their own that nobody has held before. */
export const partOf = (claim: Claim, indexes: ReadonlyArray<number>, id: string, holder: string): Claim => {
  const pick = <A>(column: ReadonlyArray<A> = []) => indexes.flatMap((index) => column.slice(index, index + 1))
  return {
    ...claim,
    id,
    holder,
    records: pick(claim.records),
    histories: pick(claim.histories),
    entryIds: pick(claim.entryIds),
    serials: indexes.map((index) => serialAt(claim, index)),
    keys: claim.keys && pick(claim.keys),
    rejects: claim.rejects.flatMap(([index, why]) =>
      indexes.includes(index) ? [[indexes.indexOf(index), why] as const] : []
    ),
    inherited: false
  }
}
