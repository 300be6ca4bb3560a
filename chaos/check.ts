import type { Clients } from "./clients.ts"
import { postingsBetween, textOf } from "./postings.ts"
import { ACCOUNTS, bytesOf, eventAt, queues, type Workload } from "./workload.ts"

const PROBLEMS = [
  "lost",
  "doubled",
  "wrongly dead-lettered",
  "wrongly stored",
  "emits lost",
  "emits doubled",
  "emits uncalled for",
  "hot totals wrong",
  "postings lost",
  "postings doubled",
  "postings wrongly dead-lettered",
  "postings wrongly stored",
  "stale reads",
  "balances wrong",
  "records left waiting",
  "claim keys left",
  "ledger rows left"
] as const

type Problem = (typeof PROBLEMS)[number]

export interface Findings {
  readonly found: Readonly<Record<"rows" | "deadLetters" | "emits" | "postings" | "deadPostings", number>>
  /** For each problem, the records, rows or keys that have it. */
  readonly problems: ReadonlyMap<Problem, ReadonlyArray<string | number>>
}

type Note = (problem: Problem, subject: string | number) => void

/** Compares what the servers hold with what the seed calls for. It shares no code with Millrace. */
export const check = async (clients: Clients, workload: Workload): Promise<Findings> => {
  const problems = new Map(PROBLEMS.map((problem) => [problem, [] as (string | number)[]]))
  const note: Note = (problem, subject) => void problems.get(problem)?.push(subject)
  const outcomes = await checkOutcomes(clients, workload, note)
  const emits = await checkEmits(clients, workload, note)
  await checkTotals(clients, workload, note)
  const postings = await checkPostings(clients, workload, note)
  await checkReads(clients, note)
  await checkBalances(clients, workload, note)
  await checkLeftovers(clients, note)
  return { found: { ...outcomes, emits, ...postings }, problems }
}

export const isClean = ({ problems }: Findings): boolean => [...problems.values()].every((it) => it.length === 0)

export const describeFindings = ({ found, problems }: Findings): string =>
  [
    `Found ${found.rows} rows, ${found.deadLetters} dead letters and ${found.emits} emits.`,
    `Found ${found.postings} postings stored and ${found.deadPostings} dead-lettered.`,
    ...[...problems].map(([problem, subjects]) => {
      const examples = subjects.length === 0 ? "" : ` (such as ${subjects.slice(0, 3).join(", ")})`
      return `  ${problem}: ${subjects.length}${examples}`
    })
  ].join("\n")

const checkOutcomes = async ({ postgres, redis }: Clients, { seed, records }: Workload, note: Note) => {
  const outcomes = new Uint32Array(records)
  const count = (n: number) => {
    outcomes[n] = (outcomes[n] ?? 0) + 1
  }
  const { rows } = await postgres.query<{ n: number; amount: number }>("SELECT n, amount FROM events")
  for (const { n, amount } of rows) {
    const event = eventAt(seed, n)
    if (n < 0 || n >= records || event.fate !== "stored" || event.amount !== amount) note("wrongly stored", n)
    count(n)
  }
  const letters = await redis.lrangeBuffer(`errors-${queues.events}`, 0, -1)
  for (const bytes of letters) {
    const n = Number(/^\{"n":(\d+),/.exec(bytes.toString("latin1"))?.[1])
    const event = eventAt(seed, n)
    const wasPushed = n < records && bytes.equals(bytesOf(event))
    if (wasPushed) count(n)
    if (!wasPushed || event.fate === "stored") note("wrongly dead-lettered", n)
  }
  for (const text of await redis.lrange(`errors-${queues.echoes}`, 0, -1)) note("wrongly dead-lettered", text)
  outcomes.forEach((times, n) => {
    if (times !== 1) note(times === 0 ? "lost" : "doubled", n)
  })
  return { rows: rows.length, deadLetters: letters.length }
}

const checkEmits = async ({ postgres }: Clients, { seed, records }: Workload, note: Note) => {
  const text = "SELECT n, count(*)::int AS times FROM echoes GROUP BY n"
  const { rows } = await postgres.query<{ n: number; times: number }>(text)
  const unexplained = new Map(rows.map(({ n, times }) => [n, times]))
  for (let n = 0; n < records; n++) {
    const { fate, emits } = eventAt(seed, n)
    if (fate !== "stored" || !emits) continue
    const times = unexplained.get(n) ?? 0
    if (times !== 1) note(times === 0 ? "emits lost" : "emits doubled", n)
    unexplained.delete(n)
  }
  for (const n of unexplained.keys()) note("emits uncalled for", n)
  return rows.reduce((sum, { times }) => sum + times, 0)
}

const checkTotals = async ({ postgres }: Clients, { seed, records }: Workload, note: Note) => {
  const { rows } = await postgres.query<{ hot: number; total: string }>("SELECT hot, total FROM totals")
  const excess = new Map(rows.map(({ hot, total }) => [hot, Number(total)]))
  for (let n = 0; n < records; n++) {
    const { fate, hot, amount } = eventAt(seed, n)
    if (fate === "stored" && hot !== null) excess.set(hot, (excess.get(hot) ?? 0) - amount)
  }
  for (const [hot, amount] of excess) if (amount !== 0) note("hot totals wrong", `row ${hot} by ${amount}`)
}

const checkPostings = async ({ postgres, redis }: Clients, { seed, records }: Workload, note: Note) => {
  const pushed = new Map(postingsBetween(seed, 0, records).map((posting) => [posting.n, { posting, outcomes: 0 }]))
  const { rows } = await postgres.query<{ n: number; account: number; parts: Array<number> | null }>(`
    SELECT n, account, (SELECT array_agg(amount ORDER BY amount) FROM parts WHERE posting = id) AS parts FROM postings`)
  for (const { n, account, parts } of rows) {
    const tally = pushed.get(n)
    if (tally !== undefined) tally.outcomes++
    const isRight =
      tally?.posting.fate === "stored" &&
      tally.posting.account === account &&
      tally.posting.parts.toSorted((a, b) => a - b).join() === parts?.join()
    if (!isRight) note("postings wrongly stored", n)
  }
  const letters = await redis.lrange(`errors-${queues.postings}`, 0, -1)
  for (const text of letters) {
    const n = Number(/^\{"n":(\d+),/.exec(text)?.[1])
    const tally = pushed.get(n)
    const wasPushed = tally !== undefined && textOf(tally.posting) === text
    if (wasPushed) tally.outcomes++
    if (!wasPushed || tally.posting.fate === "stored") note("postings wrongly dead-lettered", n)
  }
  for (const [n, { outcomes }] of pushed)
    if (outcomes !== 1) note(outcomes === 0 ? "postings lost" : "postings doubled", n)
  return { postings: rows.length, deadPostings: letters.length }
}

/** A posting keeps the balance that it left. Balances only rise, so each must have read the next lower one. */
const checkReads = async ({ postgres }: Clients, note: Note) => {
  const { rows } = await postgres.query<{ n: number }>(`
    SELECT n FROM (
      SELECT n, balance - (SELECT sum(amount) FROM parts WHERE posting = id) AS read,
        lag(balance, 1, 0) OVER (PARTITION BY account ORDER BY balance, id) AS before
      FROM postings
    ) AS steps WHERE read <> before ORDER BY n`)
  for (const { n } of rows) note("stale reads", n)
}

const checkBalances = async ({ postgres }: Clients, { seed, records }: Workload, note: Note) => {
  const due = new Array<number>(ACCOUNTS).fill(0)
  for (const { fate, account, parts } of postingsBetween(seed, 0, records)) {
    if (fate === "stored") due[account] = parts.reduce((sum, amount) => sum + amount, due[account] ?? 0)
  }
  const { rows } = await postgres.query<{ id: number; balance: number }>("SELECT id, balance FROM accounts")
  const balances = new Map(rows.map(({ id, balance }) => [id, balance]))
  due.forEach((amount, id) => {
    const excess = (balances.get(id) ?? Number.NaN) - amount
    if (excess !== 0) note("balances wrong", `account ${id} by ${excess}`)
  })
}

const checkLeftovers = async ({ postgres, redis }: Clients, note: Note) => {
  for (const queue of Object.values(queues)) {
    for (const text of await redis.lrange(queue, 0, -1)) note("records left waiting", JSON.stringify(text))
  }
  // A queue's counters, its dead letters' reasons and its list of workers belong to no claim.
  for (const key of await redis.keys("millrace:*"))
    if (!/:(meta|reasons|workers)$/.test(key)) note("claim keys left", key)
  const { rows } = await postgres.query<{ claim: string }>("SELECT claim FROM millrace.ledger")
  for (const { claim } of rows) note("ledger rows left", claim)
}
