import type { Route } from "../demo/millrace.ts"

/** Records, and the rows that every contender must make of them. */
export interface Workload extends Route {
  readonly name: string
  readonly description: string
  readonly defaultRecords: number
  readonly record: (index: number) => string
  /** The columns of `rows`. */
  readonly columns: ReadonlyArray<string>
  /** The table's contents after that many records: tab-separated, exactly as PostgreSQL prints them in UTC. */
  readonly rows: (records: number) => Iterable<string>
}
