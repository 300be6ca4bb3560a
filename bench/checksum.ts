import { hash } from "node:crypto"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Servers } from "../demo/servers.ts"
import { command, type RedisError } from "../src/source/connection.ts"
import { queueKeys } from "../src/source/keys.ts"
import type { Workload } from "./workload.ts"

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

const checksum = (texts: Iterable<string>): Checksum => {
  let count = 0
  let sum = 0n
  for (const text of texts) {
    count++
    sum += BigInt(Number.parseInt(hash("md5", text).slice(0, 8), 16))
  }
  return { count, sum }
}

function* deadLetters({ isDead, record }: Workload, records: number) {
  for (let index = 0; index < records; index++) if (isDead?.(index)) yield record(index)
}

/** Computed from the workload alone, so that contenders cannot agree on a wrong result. */
export const expectedContents = (workload: Workload, records: number): Contents => ({
  rows: checksum(workload.rows(records)),
  deadLetters: checksum(deadLetters(workload, records))
})

export const storedContents = (
  { sql, redis }: Servers,
  { queue, table, from = table, columns }: Workload
): Effect.Effect<Contents, SqlError | RedisError> =>
  Effect.gen(function* () {
    const row = sql`concat_ws(chr(9), ${sql.csv(columns.map((column) => sql`${sql(column)}`))})`
    const [total] = yield* sql<{ count: string; sum: string | null }>`
      SELECT count(*), sum(('x' || left(md5(${row}), 8))::bit(32)::bigint) FROM ${sql.literal(from)}`
    const dead = yield* command(redis, () => redis.lrange(queueKeys({ name: queue }, false).errors, 0, -1))
    return { rows: { count: Number(total?.count), sum: BigInt(total?.sum ?? 0) }, deadLetters: checksum(dead) }
  })
