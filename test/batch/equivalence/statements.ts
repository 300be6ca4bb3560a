import type { Reading } from "./records.ts"
import { contents } from "./schema.ts"

/** The text of a raw step, which the handler and the oracle both send as it is. */
export const rawStatement = (step, reading: Reading): string => {
  const { table } = step
  if (step.op === "rawRead") {
    const reads = { view: `SELECT seen FROM ${table}_view`, function: `SELECT ${table}_seen() AS seen` }
    return reads[step.through] ?? contents(table)
  }
  const { id, ref, n } = reading.resolve(step).row
  const update = `UPDATE ${table} SET n = n + ${step.change} WHERE id = '${id}'`
  return {
    insert: `INSERT INTO ${table} (id, ref, n) VALUES ('${id}', ${ref}, ${n ?? "DEFAULT"}) RETURNING n`,
    update,
    delete: `DELETE FROM ${table} WHERE id = '${id}'`,
    move: `UPDATE parents SET id = id + 1 WHERE id = ${id}`,
    // These two write, though they look like reads.
    with: `WITH changed AS (${update} RETURNING n) SELECT sum(n)::int FROM changed`,
    function: `SELECT bump(${id})`
  }[step.how]
}
