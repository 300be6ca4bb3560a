import { tokens } from "../postgres/statements.ts"
import { unquote } from "./diff/words.ts"
import type { Send } from "./history.ts"

const RENAMES = `
  SELECT format('ALTER TABLE %s RENAME CONSTRAINT %I TO %I', conrelid::regclass, conname, left(conname, 20) || '_' || oid)
    AS text
  FROM pg_constraint WHERE contype = 'n' AND coninhcount = 0 AND conrelid = to_regclass($1) AND conname = ANY ($2)`

/**
 * Since PostgreSQL 18, a NOT NULL is a constraint with a name of the server's choice, such as `visits_page_not_null`.
 * This renames one whose name the statement is about to give away, so that a migration applies on every version.
 */
export const freeNotNullNames = async (send: Send, statement: string): Promise<void> => {
  if (!/_not_null/i.test(statement)) return
  const words = [...tokens(statement)].map(({ word }) => word)
  if (words[0] !== "alter" || words[1] !== "table") return
  const target = words.slice(2).filter((word) => !["if", "exists", "only"].includes(word))
  const table = target.slice(0, target[1] === "." ? 3 : 1).join("")
  const names = words.flatMap((word, at) => {
    if (word !== "constraint" || ["drop", "validate", "alter"].includes(words[at - 1] ?? "")) return []
    return unquote(words[words[at - 1] === "rename" ? at + 3 : at + 1] ?? "")
  })
  const { rows } = await send({ text: RENAMES, values: [table, names] })
  for (const { text } of rows) await send({ text })
}
