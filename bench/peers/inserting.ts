import * as Schema from "effect/Schema"
import { Payload } from "millrace"
import { copy, escapeText, prepared } from "./sql.ts"
import type { Batch, Job, Jobs } from "./work.ts"

type Value = string | number | bigint | boolean | null

/** One row for each record. */
interface Insertion<Decoded, Encoded> {
  readonly table: string
  /** Each column's type in SQL. */
  readonly columns: Readonly<Record<string, string>>
  readonly schema: Schema.Schema<Decoded, Encoded>
  /** In the order of `columns`. */
  readonly values: (record: Decoded) => Array<Value>
}

const cell = (value: Value): string =>
  value === null ? "\\N" : typeof value === "string" ? escapeText(value) : String(value)

/** The peers' work: a prepared INSERT for a job, one INSERT of arrays for many jobs, and COPY for a batch. */
export const inserting = <Decoded, Encoded>({
  table,
  columns,
  schema,
  values
}: Insertion<Decoded, Encoded>): { readonly job: Job; readonly jobs: Jobs; readonly batch: Batch } => {
  const decodeJob = Schema.decodeUnknownSync(schema)
  const decodeRecord = Schema.decodeSync(Payload.json(schema))
  const target = `${table} (${Object.keys(columns).join(", ")})`
  const types = Object.values(columns)
  const insert = prepared(`INSERT INTO ${target} VALUES (${types.map((_, i) => `$${i + 1}`)})`)
  const insertMany = `INSERT INTO ${target} SELECT * FROM unnest(${types.map((type, i) => `$${i + 1}::${type}[]`)})`
  return {
    job: (pool, data) => insert(pool, ...values(decodeJob(data))),
    jobs: (data) => {
      const rows = data.map((it) => values(decodeJob(it)))
      return [insertMany, types.map((_, column) => rows.map((row) => row[column]))]
    },
    batch: (client, records) =>
      copy(
        client,
        target,
        records.map((record) => values(decodeRecord(record)).map(cell).join("\t"))
      )
  }
}
