import { ACCOUNTS, dice } from "./workload.ts"

/** A record for the handler that reads and updates. It adds its parts to an account's balance. */
export interface Posting {
  readonly n: number
  readonly fate: "stored" | "unknown account" | "failed" | "refused"
  readonly account: number
  readonly parts: ReadonlyArray<number>
}

const EVENTS_PER_POSTING = 5
const HOT_ACCOUNTS = 4
const BAD_FATES = ["unknown account", "failed", "refused"] as const

/** One in 500 meets each bad fate, and one in 4 goes to a hot account. */
const postingAt = (seed: number, n: number): Posting => {
  // The event of the same number has the stream `n`.
  const roll = dice(seed, ~n)
  const fate = BAD_FATES[roll(500)] ?? "stored"
  const account = fate === "unknown account" ? ACCOUNTS : roll(roll(4) === 0 ? HOT_ACCOUNTS : ACCOUNTS)
  const parts = Array.from({ length: 1 + roll(3) }, () => 1 + roll(100))
  // The refusal comes last, after a change to the balance that other records may have read.
  return { n, fate, account, parts: fate === "refused" ? [...parts, 0] : parts }
}

/** The postings that are pushed with the events from `first` up to `end`. Each has its event's number. */
export const postingsBetween = (seed: number, first: number, end: number): Array<Posting> => {
  const postings: Array<Posting> = []
  for (let n = first; n < end; n++) if (n % EVENTS_PER_POSTING === 0) postings.push(postingAt(seed, n))
  return postings
}

export const textOf = ({ n, fate, account, parts }: Posting): string =>
  JSON.stringify({ n, account, parts, fails: fate === "failed" })
