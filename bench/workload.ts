import type { Route } from "../demo/millrace.ts"

/** Records, and the rows that every contender must make of them. */
export interface Workload extends Route {
  readonly name: string
  readonly record: (index: number) => string
  /** Which records must end as dead letters. Left out, none. */
  readonly isDead?: (index: number) => boolean
  /** The FROM clause that gives `columns`, where `table` alone does not. */
  readonly from?: string
  /** The columns of `rows`. */
  readonly columns: ReadonlyArray<string>
  /** The table's contents after that many records: tab-separated, exactly as PostgreSQL prints them in UTC. */
  readonly rows: (records: number) => Iterable<string>
}
