import * as Data from "effect/Data"
import { splitStatements } from "../postgres/statements.ts"
import { CHECKPOINT } from "./transaction.ts"

/** Code inside a transaction tried to end or replace it. The statement was not sent. */
export class TooDeepInTransactions extends Data.TaggedError("TooDeepInTransactions")<{ readonly message: string }> {}

/** A statement that works on a savepoint. */
export interface SavepointCommand {
  readonly action: "set" | "release" | "rollback"
  readonly name: string
}

const MAY_CONTROL = /begin|start|commit|end|rollback|abort|transaction|savepoint|release/i
const ENDS_TRANSACTION = /^(begin|start|commit|end|rollback|abort|(prepare|set( local| session)?) transaction)( |$)/
const SAVEPOINT = /^(savepoint|release|rollback(?: work| transaction)? to)(?: savepoint)? (?:"(.*)"|(\S+))$/s

/** Looks at user SQL before it is sent. Throws `TooDeepInTransactions` if it would end the transaction. */
export const inspectStatement = (text: string): SavepointCommand | undefined => {
  if (!MAY_CONTROL.test(text)) return undefined
  const heads = splitStatements(text).map(({ head }) => head)
  for (const head of heads) {
    const [, verb, quoted, bare] = SAVEPOINT.exec(head) ?? []
    if (verb !== undefined) {
      const name = quoted ?? bare ?? ""
      if (heads.length > 1) throw tooDeep(head, "Send a savepoint command as a statement of its own")
      if (name === CHECKPOINT) throw tooDeep(head, "That savepoint is Millrace's own; choose another name")
      return { action: verb === "savepoint" ? "set" : verb === "release" ? "release" : "rollback", name }
    }
    if (ENDS_TRANSACTION.test(head) || /^(savepoint|release) /.test(head)) {
      throw tooDeep(head, "Millrace begins and commits the transaction; for a nested one, use sql.withTransaction")
    }
  }
  return undefined
}

export const tooDeep = (statement: string, fix: string): TooDeepInTransactions =>
  new TooDeepInTransactions({ message: `${statement.toUpperCase()} was refused inside a transaction. ${fix}` })
