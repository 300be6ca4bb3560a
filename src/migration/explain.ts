import * as Predicate from "effect/Predicate"
import { ConnectionLost, describeError, isServerError, unwrap } from "../postgres/failure.ts"
import type { Statement } from "../postgres/statements.ts"
import type { MigrationFile } from "./file.ts"

/** How far a run has come. It is kept beside the run, since some errors show only once the transaction ends. */
export interface Place {
  file?: MigrationFile | undefined
  statement?: Statement | undefined
  committing?: boolean
}

const FIXES: Readonly<Record<string, string>> = {
  "55P04":
    "A new enum value cannot be used in the transaction that adds it. Add it in a migration of its own, and run: millrace migratedb --separately",
  "25P04":
    "This statement took longer than transaction_timeout. Lift that for the role that migrates: ALTER ROLE … SET transaction_timeout = 0",
  "25001": 'Put this statement in a migration of its own, with "-- transaction: off" in its header.'
}

/** An error's words, with the detail that the server gave. */
export const describeInFull = (error: unknown): string => {
  const refusal = [...unwrap(error)].find(isServerError)
  return [describeError(error), refusal?.detail].filter(Boolean).join("\n")
}

/** Says where a run failed, why, and what is left of it. */
export const explainFailure = (error: unknown, place: Place, committedSome: boolean): string => {
  const { file, statement, committing } = place
  const inner = [...unwrap(error)]
  const refusal = inner.find(isServerError)
  const line = statement === undefined ? "" : `:${lineOf(statement, refusal)}`
  const where = file === undefined ? `Cannot ${committing ? "commit" : "run"} the migrations` : file.path + line
  let state = committedSome ? "Only the changes listed before this were made." : "Nothing was changed."
  if (file?.transaction === false)
    state =
      "It has no transaction, so what it did until then stays, and the next run starts it from the top. " +
      "A failed CREATE INDEX CONCURRENTLY leaves an invalid index: drop it first."
  if (committing && inner.some((it) => it instanceof ConnectionLost))
    state = "To see whether they were committed, run: millrace migratedb --status"
  return [`${where}: ${describeInFull(error)}`, FIXES[refusal?.code ?? ""], state].filter(Boolean).join("\n")
}

/** The server counts characters, from 1. */
const lineOf = ({ text, line }: Statement, refusal: unknown): number => {
  const position = Predicate.hasProperty(refusal, "position") ? Number(refusal.position ?? 1) : 1
  return line + [...text].slice(0, position - 1).filter((character) => character === "\n").length
}
