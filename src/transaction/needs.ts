import type { Row } from "../model/encoder.ts"
import { mayBeRecordsFault } from "../postgres/failure.ts"
import type { Defaults } from "../table/defaults.ts"
import { fetchRows, selectText } from "../table/fetch.ts"
import type { Key, Lookup } from "../table/key.ts"
import type { Table } from "../table/table.ts"
import { groupBy } from "../table/unnest.ts"
import type { Write } from "../table/write.ts"
import type { OpenTransaction } from "./transaction.ts"

/** A row that is not in memory, values of a table's defaults that are promised and not drawn, or a query's rows. */
export type Need = Lookup | { readonly table: Table; readonly defaults: ReadonlyArray<Defaults> } | QueryNeed

/** A handler's own SELECT. If it is `sent` and has no `rows`, it must go alone. */
export interface QueryNeed {
  readonly text: string
  readonly parameters: ReadonlyArray<string | null>
  sent: boolean
  rows: ReadonlyArray<Row> | undefined
}

/** These rows come parsed, so their length is not at hand. */
const GUESSED_ROW_LENGTH = 200

/** One of the statements that several records share has failed, and perhaps by no fault of the oldest. */
export class SharedStatementFailed extends Error {
  override readonly name = "SharedStatementFailed"
}

/** What the runs of a window need from the server, gathered into one statement for each key and each default. */
export class Needs {
  private readonly lookups = new Map<Key, Map<string, Lookup>>()
  private readonly defaults = new Map<Defaults, Table>()
  private readonly queries: Array<QueryNeed> = []

  constructor(private readonly transaction: OpenTransaction) {}

  /** A need of the run whose turn it is. What it gets must show its own writes. */
  readonly addOldest = (need: Need): void => {
    if (this.awaitsStaged(need)) this.transaction.memory.publish()
    this.add(need)
  }

  /** Only the oldest run's own needs are a reason to send its writes, since it may yet fail. */
  readonly add = (need: Need): void => {
    if (this.awaitsStaged(need)) return
    if ("text" in need) this.queries.push(need)
    else if ("defaults" in need) for (const defaults of need.defaults) this.defaults.set(defaults, need.table)
    else if (this.lookups.get(need.key)?.set(need.spelling, need) === undefined) {
      this.lookups.set(need.key, new Map([[need.spelling, need]]))
    }
  }

  /** Puts the answers in memory, and gives their length. On an error it halts the transaction instead. */
  async meet(): Promise<number> {
    const { transaction } = this
    const { memory, send } = transaction
    let length = 0
    try {
      for (const [key, byName] of this.lookups) {
        const { family } = key.table
        const [lookups, locked, time] = [[...byName.values()], memory.locks(key.table), memory.time]
        if (memory.stages(family)) continue
        if (!memory.rows.canFetchPast(key, lookups)) await transaction.flush(family)
        const found = await fetchRows(send, key, lookups, locked)
        // Another fiber of the oldest run may have written meanwhile.
        if (!memory.changedSince(family, time)) memory.remember(key, lookups, found, locked)
        for (const row of found.values()) for (const text of row ?? []) length += text?.length ?? 0
      }
      for (const [defaults, table] of this.defaults) {
        // Earlier rows get the lower ids.
        if (memory.buffer.leavesToSequence(defaults.column)) await transaction.flush(table.family)
        await defaults.draw(defaults.column.serial ? transaction.peek : send)
      }
      for (const queries of groupBy(this.queries, ({ text }) => text)) length += await this.repeat(queries)
      if (memory.rows.now === "wanted") {
        const [[timestamptz, timestamp] = []] = await selectText(send, "SELECT now(), localtimestamp")
        memory.rows.now = { timestamptz: String(timestamptz), timestamp: String(timestamp) }
      }
    } catch (cause) {
      transaction.refuse(new SharedStatementFailed("A statement for several records failed", { cause }))
    }
    return length
  }

  /** Under a savepoint, since one record's parameters may fail the query. That one and those after it then go alone. */
  private async repeat(queries: ReadonlyArray<QueryNeed>): Promise<number> {
    const { transaction } = this
    for (const query of queries) query.sent = true
    const [first, second] = queries
    if (first === undefined || second === undefined) return 0
    const results: Array<Array<Row>> = []
    await transaction.send("SAVEPOINT millrace_fetch")
    try {
      await transaction.connection.repeat(
        first.text,
        queries.map(({ parameters }) => parameters),
        results
      )
    } catch (error) {
      if (!mayBeRecordsFault(error)) transaction.abort(error)
      await transaction.send("ROLLBACK TO millrace_fetch")
    }
    await transaction.send("RELEASE millrace_fetch")
    for (const [i, query] of queries.entries()) query.rows = results[i]
    return results.reduce((length, rows) => length + rows.length * GUESSED_ROW_LENGTH, 0)
  }

  private awaitsStaged(need: Need): boolean {
    const { memory } = this.transaction
    if (memory.turn.staged.length === 0 || "text" in need) return false
    return "defaults" in need
      ? memory.turn.staged.some((write) => takesNextId(write, need.table, need.defaults))
      : memory.stages(need.key.table.family)
  }
}

const takesNextId = (write: Write, table: Table, defaults: ReadonlyArray<Defaults>): boolean =>
  write.table === table &&
  (write.kind === "insert" || write.kind === "upsert") &&
  defaults.some(({ column }) => column.serial && write.rows.some((row) => row[column.position] === undefined))
