import { afterAssignment } from "../table/assignment.ts"
import { isLoose } from "../table/key.ts"
import type { Update, Write } from "../table/write.ts"
import { isWrite, type Step, tablesLookedUp } from "../transaction/step.ts"
import type { BoundHandler } from "./bound-handler.ts"

const MAX_SQL_LENGTH = 200

/** A handler that writes its values into its SQL gives a new sentence for each record. */
const MAX_SENTENCES = 20

/** The handler, made to add to `found` what keeps its records off the fast path. That takes time, so do not time it. */
export const noteSlowSteps = (bound: BoundHandler, found: Set<string>): BoundHandler => ({
  ...bound,
  watch: (steps) => {
    for (const sentence of slowSteps(steps)) if (found.size < MAX_SENTENCES) found.add(sentence)
  }
})

/** Says which of a run's steps cost its record a statement of its own, and what to do instead. */
const slowSteps = (steps: ReadonlyArray<Step>): ReadonlyArray<string> => [
  ...new Set(steps.flatMap((step) => explain(step, steps) ?? []))
]

const explain = (step: Step, steps: ReadonlyArray<Step>): string | undefined => {
  if (isWrite(step)) return explainWrite(step, steps)
  switch (step.kind) {
    case "query":
      return `The server runs a query for each record. To look a row up by a key, use Tx.find: ${brief(step.text)}`
    case "direct":
      return step.why && brief(step.why)
    case "outside":
      return "The handler waits for something else than the database, and records wait for that one at a time. Move it to `prepare`"
    default:
      return undefined
  }
}

const explainWrite = (write: Write, steps: ReadonlyArray<Step>): string | undefined => {
  const { table, kind } = write
  const what = `Each ${kind} on ${table.name} is a statement of its own`
  if (write.alone && table.strict) {
    return `${what}: the table has a trigger, a rule, a policy, a deferrable constraint, a reference to itself, or a default or check that calls a function`
  }
  if (write.alone && kind === "delete")
    return `${what}: a table that references it has a trigger, or keys of different kinds`
  if (write.alone)
    return `${what}: it changes a column that a foreign key points to, or holds SQL that may read a table`
  if (kind !== "update") return undefined
  if (write.keepOrder) return `${what}: it sets a unique column. Leave out the columns that do not change`
  if (isLoose(write.spelling)) return `${what}: only the server can tell which of its keys are equal`
  const unknown = tablesLookedUp(steps).includes(table.oid) ? uncertainColumn(write) : undefined
  return (
    unknown &&
    `Only the server can tell what an update makes of ${table.name}.${unknown}, so a later lookup of the same row is a round trip`
  )
}

const uncertainColumn = ({ table, set }: Update): string | undefined => {
  const now = () => ({ timestamp: "", timestamptz: "" })
  const assignment = set.find((it) => afterAssignment(it, "0", now) === undefined)
  return (assignment?.column ?? table.columns[table.writable.length])?.name
}

const brief = (text: string): string => {
  const line = text.trim().replace(/\s+/g, " ")
  return line.length > MAX_SQL_LENGTH ? `${line.slice(0, MAX_SQL_LENGTH).toWellFormed()}…` : line
}
