import type { Clients } from "./clients.ts"
import { bytesOf, eventAt, queues, type Workload } from "./workload.ts"

const PROBLEMS = [
  "lost",
  "doubled",
  "wrongly dead-lettered",
  "wrongly stored",
  "emits lost",
  "emits doubled",
  "emits uncalled for",
  "hot totals wrong",
  "records left waiting",
  "claim keys left",
  "ledger rows left"
] as const

type Problem = (typeof PROBLEMS)[number]

export interface Findings {
  readonly found: Readonly<Record<"rows" | "deadLetters" | "emits", number>>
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
  await checkLeftovers(clients, note)
  return { found: { ...outcomes, emits }, problems }
}

export const isClean = ({ problems }: Findings): boolean => [...problems.values()].every((it) => it.length === 0)

export const describeFindings = ({ found, problems }: Findings): string =>
  [
    `Found ${found.rows} rows, ${found.deadLetters} dead letters and ${found.emits} emits.`,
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
