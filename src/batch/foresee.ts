import type { Defaults } from "../table/defaults.ts"
import type { Lookup } from "../table/key.ts"
import type { Need } from "../transaction/needs.ts"
import type { Foreseen } from "./forecast.ts"
import type { RecordRun } from "./start.ts"
import type { Work } from "./work.ts"

/**
 * If the forecast saw the oldest run's needs coming, gives the rows that the later records will lack, and has their ids
 * drawn with the oldest's. If it did not, gives nothing, and those records must run ahead to tell.
 */
export const foresee = (
  { bound, transaction }: Work,
  oldest: RecordRun,
  laterRecords: () => ReadonlyArray<unknown>
): ReadonlyArray<Lookup> | undefined => {
  const { forecast } = bound.habits
  const { memory } = transaction
  const needs: Array<Need> = []
  oldest.tellNeeds((need) => needs.push(need))
  const own = forecast.lookupsOf(oldest.record)
  const creates = ({ column }: Defaults, { lookup, draws }: Foreseen) =>
    draws.has(column) && memory.rows.get(lookup) === null
  const wasForeseen = (need: Need) =>
    "defaults" in need
      ? need.defaults.every((each) => forecast.drawsOf(each.column) > 0 || own.some((it) => creates(each, it)))
      : "key" in need && own.some(({ lookup }) => lookup.key === need.key && lookup.spelling === need.spelling)
  if (!needs.every(wasForeseen)) return undefined

  const records = laterRecords()
  // A migration may have changed a table since the forecast was made.
  const later = records
    .flatMap((record) => forecast.lookupsOf(record))
    .filter(({ lookup: { key } }) => transaction.table(key.table.model) === key.table)
  for (const defaults of needs.flatMap((need) => ("defaults" in need ? need.defaults : []))) {
    const rowsOf = (some: ReadonlyArray<Foreseen>) =>
      new Set(some.filter((it) => creates(defaults, it)).map(({ lookup }) => lookup.spelling)).size
    const isConditional = own.some(({ draws }) => draws.has(defaults.column))
    defaults.expect(isConditional ? rowsOf([...own, ...later]) - 1 : forecast.drawsOf(defaults.column) * records.length)
  }
  return later.map(({ lookup }) => lookup).filter((lookup) => memory.lacks(lookup))
}
