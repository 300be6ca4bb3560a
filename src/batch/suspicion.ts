import { hash } from "node:crypto"
import { getTableName } from "drizzle-orm"
import { Unstorable } from "../model/value.ts"
import { describeWithFix, type ServerError } from "../postgres/failure.ts"
import { type Doubt, meaningOf, NO_PARTITION } from "../postgres/sqlstates.ts"
import { clip } from "../record/undecodable.ts"
import { describeDrift, missingLabel } from "../table/drift.ts"
import { MIGRATE, type Table } from "../table/table.ts"
import type { Suspicion } from "./evidence.ts"
import type { Failure } from "./failure.ts"
import { ANYWHERE, changeMark, lookupMark, textMark, writeMarks } from "./marks.ts"
import type { Work } from "./work.ts"

const MAX_REMEMBERED = 10_000

/** Why a record's failure may be everybody's. Nothing if it is the record's own, for certain or by evidence. */
export const suspicionOf = (work: Work, index: number, { refusal, redelivery }: Failure): Suspicion | undefined => {
  if (refusal === undefined) return undefined
  const record = work.claim.records[index] ?? Buffer.of()
  const tables = work.transaction.usedTables
  const suspicion = refusal instanceof Unstorable ? ofValue(refusal, tables) : ofStatement(refusal, tables, record)
  if (suspicion === undefined) return undefined
  // A redelivery comes without the neighbours that were the evidence.
  const { blamed } = work.bound.habits
  const key = () => `${suspicion.signature} ${hash("sha1", record)}`
  if (!work.notes.isBlamed(suspicion.signature, index))
    return work.claim.histories[index] !== undefined && blamed.has(key()) ? undefined : suspicion
  if (blamed.size > MAX_REMEMBERED) blamed.clear()
  if (redelivery !== undefined) blamed.add(key())
  return undefined
}

/** A value that our own check refused is at fault, unless its column is no longer what the model says. */
const ofValue = ({ column, sqlstate, message }: Unstorable, tables: ReadonlyArray<Table>): Suspicion | undefined => {
  if (column === undefined || meaningOf({ code: sqlstate }).doubt !== "misfit") return undefined
  const columns = tables.flatMap((table) => table.columns).filter(({ model }) => model === column)
  const drift = describeDrift(columns, sqlstate)
  if (drift === undefined) return undefined
  const mark = changeMark(getTableName(column.table))
  return { signature: `${sqlstate} ${mark}`, cause: `${message}. ${drift}`, mark, arisesBy: "schema" }
}

const ofStatement = (error: ServerError, tables: ReadonlyArray<Table>, record: Buffer): Suspicion | undefined => {
  const { code, routine, statement = "", inUserSql } = error
  const doubt = doubtOf(error)
  if (doubt === undefined) return undefined
  const [written] = writeMarks(statement)
  // A name can be wrong in one statement on a table, and right in the others.
  const isByText = inUserSql && (written === undefined || doubt === "missing")
  const mark = (isByText ? undefined : (written ?? lookupMark(statement))) ?? textMark(statement)
  const cause = clip(describeWithFix(error), 700)
  const suspicion = { signature: `${code} ${mark}`, cause, mark }
  const general = { signature: `${code} general ${mark}`, cause, mark: undefined }
  if (doubt === "general" || lacksCurrentPartition(error)) return general
  if (doubt === "missing") return isNamedBy(record, error) ? { ...suspicion, mark: ANYWHERE } : suspicion
  if (doubt === "open") {
    return code === "22003"
      ? { ...suspicion, arisesBy: "use" }
      : { ...suspicion, isAside: isByText === true && error.table === undefined && !/\bfrom\b/i.test(statement) }
  }
  const columns = tables.flatMap((table) => table.columns)
  const label = routine === "enum_in" ? missingLabel(columns, error.message) : undefined
  if (label !== undefined) return { ...general, cause: `${error.message}, though the model has it. ${MIGRATE}` }
  if (inUserSql) return { ...suspicion, arisesBy: "schema" }
  const table = tables.find(({ name }) => statement.slice(0, 2_000).includes(` ${name} `))
  const named = table?.columns.filter(({ liveName }) => liveName === (error.column ?? liveName))
  const drift = describeDrift(named ?? [], code)
  return drift === undefined
    ? undefined
    : { ...suspicion, cause: `${clip(error.message, 500)}. ${drift}`, arisesBy: "schema" }
}

/** Bad data in a function may be the function's own. The context names the language alike in all translations. */
const doubtOf = (error: ServerError): Doubt | undefined => {
  const { kind, doubt } = meaningOf(error)
  const isInFunction = /^(?!COPY ).*SQL/.test(error.where ?? "")
  return kind === "record" && error.constraint === undefined && isInFunction ? "open" : doubt
}

const DAY_MS = 86_400_000
const CLOCK_SKEW_MS = 300_000

/** A row of the last 24 hours has no partition. Late records that get through say nothing about that. */
const lacksCurrentPartition = ({ routine, detail = "" }: ServerError): boolean => {
  const key = routine === NO_PARTITION ? /(\d{4}-\d\d-\d\d)(?: ([\d:.]+)([+-]\d\d)?(:\d\d)?)?/.exec(detail) : null
  if (key === null) return false
  const [, day, time = "00:00", hours = "+00", minutes = ":00"] = key
  const ageMs = Date.now() - Date.parse(`${day}T${time}${hours}${minutes}`)
  return ageMs > -CLOCK_SKEW_MS && ageMs < DAY_MS
}

/** Whether the missing name, or its suffix as in `events_acme`, is among the record's values. JSON's keys are not. */
const isNamedBy = (record: Buffer, { statement = "", position, message }: ServerError): boolean => {
  const written = position && /^(?:"[^"]*"|[\p{L}\p{N}_$.])+/u.exec(statement.slice(Number(position) - 1))?.[0]
  const parts = (written || /"(.+?)"/.exec(message)?.[1] || "").replaceAll('"', "").toLowerCase().split(".")
  const values = String(record)
    .replace(/"\w*"\s*:/g, "")
    .toLowerCase()
  const words = new Set(values.split(/[^\p{L}\p{N}_$]+/u))
  const isValue = (name: string) => name !== "" && (words.has(name) || values.includes(`"${name}"`))
  return parts.some((name) => isValue(name) || isValue(name.replace(/^.*_/, "")))
}
