import { createHash } from "node:crypto"
import type { SqlClient } from "@effect/sql/SqlClient"
import type { SqlError } from "@effect/sql/SqlError"
import * as Effect from "effect/Effect"
import type { Workload } from "./workload.ts"

/** Of a set of rows in any order: their count, and the sum of the first 32 bits of each one's MD5. */
export interface Checksum {
  readonly rows: number
  readonly sum: bigint
}

/** Computed from the workload alone, so that contenders cannot agree on a wrong result. */
export const expectedChecksum = (workload: Workload, records: number): Checksum => {
  let rows = 0
  let sum = 0n
  for (const row of workload.rows(records)) {
    rows++
    sum += BigInt(createHash("md5").update(row).digest().readUInt32BE())
  }
  return { rows, sum }
}

export const storedChecksum = (sql: SqlClient, { table, columns }: Workload): Effect.Effect<Checksum, SqlError> => {
  const row = sql`concat_ws(chr(9), ${sql.csv(columns.map((column) => sql`${sql(column)}`))})`
  return Effect.map(
    sql<{ rows: string; sum: string | null }>`
      SELECT count(*) AS rows, sum(('x' || left(md5(${row}), 8))::bit(32)::bigint) AS sum FROM ${sql(table)}`,
    ([total]) => ({ rows: Number(total?.rows), sum: BigInt(total?.sum ?? 0) })
  )
}
