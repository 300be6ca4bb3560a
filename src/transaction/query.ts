import type pg from "pg"
import { checkText, toParameters } from "../model/value.ts"
import { isServerError } from "../postgres/failure.ts"
import type { Footprint } from "../table/footprint.ts"
import { inspectStatement, type SavepointCommand } from "./control.ts"
import type { Interruption, Run } from "./run.ts"

/** A window of such queries stays far below any record's timeout, and small in memory. */
const [QUICK_MS, FEW_ROWS] = [3, 20]

const MAY_WRITE = "SQL that may write sends all buffered rows and empties the cache. Use Tx.update or the like"
const SAVEPOINT = "A savepoint sends all buffered rows and empties the cache"

/** Runs user SQL in a run's turn, after the buffered writes that it could see. An interruption cancels it. */
export const runQuery = (
  run: Run,
  query: pg.QueryConfig | pg.QueryArrayConfig,
  signal: Interruption = { requested: false, cancel: undefined }
): Promise<pg.QueryResult> =>
  run.enqueue(async () => {
    if (signal.requested) throw new Error("The statement was not sent, since its fiber was interrupted")
    const { connection, memory } = run.transaction
    const { text } = query
    const { command, values } = run.uncatchable(() => ({
      command: inspect(run, checkText(text)),
      values: query.values && toParameters(query.values)
    }))
    const footprint = command === undefined ? await footprintOf(run, text) : "writes"
    // Rows are flushed before each savepoint is set, so all that are staged now came after it.
    if (command?.action === "rollback") memory.drop()
    else await run.flush(footprint === "writes" ? "all" : footprint)
    if (footprint === "writes") {
      run.steps.push({ kind: "direct", why: command === undefined ? `${MAY_WRITE}: ${text}` : SAVEPOINT })
      memory.wrote("all")
    } else run.steps.push({ kind: "query", text, tables: footprint, at: memory.time })
    signal.cancel = () => connection.cancel()
    try {
      const sentAt = performance.now()
      const result = await run.send(values === undefined ? query : Object.assign({}, query, { values }))
      const isQuick = footprint !== "writes" && result.rows.length <= FEW_ROWS && performance.now() - sentAt < QUICK_MS
      if (isQuick) run.transaction.server.catalog.footprints.noteQuick(text)
      if (command !== undefined) track(run, command)
      else run.movedOn()
      return result
    } catch (error) {
      if (isServerError(error)) error.note("inUserSql", true)
      throw error
    } finally {
      signal.cancel = undefined
    }
  })

/** Outside a batch nothing would be gained, and a migration changes what names mean as it goes. */
const footprintOf = (run: Run, text: string): Promise<Footprint> | Footprint =>
  run.driver === undefined || run.inSavepoint || run.ending.aborted !== undefined
    ? "writes"
    : run.transaction.server.catalog.footprints.of(text, run.send)

const inspect = (run: Run, text: string): SavepointCommand | undefined => {
  const command = inspectStatement(text)
  if (command !== undefined) run.savepoints.check(command)
  return command
}

/** What a rollback to a savepoint undoes in the database is undone in memory too. */
const track = (run: Run, { action, name }: SavepointCommand): void => {
  const { savepoints, steps, followUps, lazies } = run
  if (action === "set") {
    savepoints.set(name, { steps: steps.length, followUps: followUps.length, lazies: lazies.size })
    run.transaction.countSavepoint(savepoints.count)
    return
  }
  const mark = action === "release" ? savepoints.release(name) : savepoints.rollBack(name)
  if (mark === undefined) return
  run.recover()
  steps.length = mark.steps
  followUps.length = mark.followUps
  for (const key of [...lazies.keys()].slice(mark.lazies)) lazies.delete(key)
}
