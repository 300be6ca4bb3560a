import type { Route } from "../harness/millrace.ts"

/** What one table must hold. */
export interface Rows {
  readonly table: string
  /** The FROM clause that gives `columns`, where `table` alone does not. */
  readonly from?: string
  /** The columns of `rows`. */
  readonly columns: ReadonlyArray<string>
  /** The table's contents after that many records: exactly as COPY prints them in UTC. */
  readonly rows: (records: number) => Iterable<string>
}

/**
 * Records, and the rows that every contender must make of them. Beside its handler, `peers.ts` has the same work for
 * the other contenders.
 */
export interface Workload<Record = string> extends Route, Rows {
  /** Workloads with one name have the same records. */
  readonly name: string
  readonly record: (index: number) => Record
  /** Which records must end as dead letters. Left out, none. */
  readonly isDead?: (index: number) => boolean
  /** SQL for the rows that exist before the first record. */
  readonly seed?: string
  readonly otherTables?: ReadonlyArray<Rows>
}

export type AnyWorkload = Workload<string | Buffer>
