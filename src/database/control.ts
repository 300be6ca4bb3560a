import * as Data from "effect/Data"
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
  const heads = statementHeads(text)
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

const WORD = "A-Za-z_\\u0080-\\uffff"
const TOKEN = new RegExp(
  [
    "--[^\\n\\r]*",
    "/\\*",
    // An escape string goes on after a line break, as any string does, and stays one.
    "[eE]'[^'\\\\]*(?:(?:\\\\[^]|''|'[ \\t\\f]*(?:--[^\\n\\r]*)?[\\n\\r](?:\\s|--[^\\n\\r]*[\\n\\r])*')[^'\\\\]*)*'",
    "'[^']*'",
    '"[^"]*(?:""[^"]*)*"',
    `\\$(?:[${WORD}][${WORD}\\d]*)?\\$`,
    `[${WORD}][${WORD}\\d$]*`,
    "\\S"
  ].join("|"),
  "g"
)

/** The first few words of each statement, in lower case, without comments. Strings and bodies hide nothing real. */
const statementHeads = (text: string): ReadonlyArray<string> => {
  const statements: Array<Array<string>> = [[]]
  // Inside `BEGIN ATOMIC … END`, a semicolon ends a statement of the function, not ours.
  let depth = 0
  let previous = ""
  TOKEN.lastIndex = 0
  for (let match = TOKEN.exec(text); match !== null; match = TOKEN.exec(text)) {
    const token = match[0].startsWith('"') ? match[0] : match[0].toLowerCase()
    const words = statements.at(-1) ?? []
    if (token.startsWith("--")) continue
    if (token === "/*") {
      TOKEN.lastIndex = endOfComment(text, TOKEN.lastIndex)
      continue
    }
    if (token.length > 1 && token.startsWith("$")) {
      const end = text.indexOf(match[0], TOKEN.lastIndex)
      TOKEN.lastIndex = end === -1 ? text.length : end + token.length
    }
    if (token === "atomic" && previous === "begin" && /^create (or replace )?(fun|proc)/.test(words.join(" ")))
      depth = 1
    else if (token === "end" && (previous === ";" || previous === "atomic")) depth = 0
    if (token === ";" && depth === 0) statements.push([])
    else if (words.length < 6) words.push(token)
    previous = token
  }
  return statements.filter((words) => words.length > 0).map((words) => words.join(" "))
}

/** Block comments nest. */
const endOfComment = (text: string, from: number): number => {
  const marks = /\/\*|\*\//g
  marks.lastIndex = from
  for (let depth = 1; depth > 0; ) {
    const mark = marks.exec(text)
    if (mark === null) return text.length
    depth += mark[0] === "/*" ? 1 : -1
  }
  return marks.lastIndex
}
