import { hash } from "node:crypto"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Servers } from "../harness/servers.ts"
import { command, type RedisError } from "../src/redis/connection.ts"
import { queueKeys } from "../src/redis/keys.ts"
import type { AnyWorkload, Rows } from "./workload.ts"
import { printedNull } from "./workloads/printed.ts"

/** Of a set of texts in any order: their count, and the sum of the first 32 bits of each one's MD5. */
export interface Checksum {
  readonly count: number
  readonly sum: bigint
}

/** What a trial leaves behind. */
export interface Contents {
  readonly rows: Checksum
  readonly deadLetters: Checksum
}

const checksum = (texts: Iterable<string | Buffer>): Checksum => {
  let count = 0
  let sum = 0n
  for (const text of texts) {
    count++
    sum += BigInt(Number.parseInt(hash("md5", text).slice(0, 8), 16))
  }
  return { count, sum }
}

function* deadLetters({ isDead, record }: AnyWorkload, records: number) {
  for (let index = 0; index < records; index++) if (isDead?.(index)) yield record(index)
}

const tablesOf = (workload: AnyWorkload): ReadonlyArray<Rows> => [workload, ...(workload.otherTables ?? [])]

const total = (parts: ReadonlyArray<Checksum>): Checksum =>
  parts.reduce((a, b) => ({ count: a.count + b.count, sum: a.sum + b.sum }))

/** Computed from the workload alone, so that contenders cannot agree on a wrong result. */
export const expectedContents = (workload: AnyWorkload, records: number): Contents => ({
  rows: total(tablesOf(workload).map(({ rows }) => checksum(rows(records)))),
  deadLetters: checksum(deadLetters(workload, records))
})

const storedRows = Effect.fnUntraced(function* ({ sql }: Servers, { table, from = table, columns }: Rows) {
  // A cast to text would spell a boolean otherwise than COPY does.
  const cell = (name: string) => sql`CASE WHEN ${sql(name)} IS NULL THEN ${printedNull} ELSE concat(${sql(name)}) END`
  const row = sql`concat_ws(chr(9), ${sql.csv(columns.map(cell))})`
  const [stored] = yield* sql<{ count: string; sum: string | null }>`
    SELECT count(*), sum(('x' || left(md5(${row}), 8))::bit(32)::bigint) FROM ${sql.literal(from)}`
  return { count: Number(stored?.count), sum: BigInt(stored?.sum ?? 0) }
})

export const storedContents = (
  servers: Servers,
  workload: AnyWorkload
): Effect.Effect<Contents, SqlError | RedisError> =>
  Effect.gen(function* () {
    const { redis } = servers
    const tables = yield* Effect.forEach(tablesOf(workload), (rows) => storedRows(servers, rows))
    const dead = yield* command(redis, () => redis.lrange(queueKeys({ name: workload.queue }, false).errors, 0, -1))
    return { rows: total(tables), deadLetters: checksum(dead) }
  })
