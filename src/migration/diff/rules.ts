import { quoteName } from "../../model/value.ts"
import { isUnqualified, type Rule, type Table } from "./catalog.ts"

export const isIndex = ({ kind }: Rule): boolean => kind === "index" || kind === "unique index"

export const defineConstraint = ({ sql, definition }: Rule): string => `CONSTRAINT ${sql} ${definition}`

export const addRule = (table: Table, rule: Rule): string =>
  isIndex(rule)
    ? `CREATE ${rule.kind.toUpperCase()} ${rule.sql} ON ${table.sql} ${rule.definition}`
    : `ALTER TABLE ${table.sql} ADD ${defineConstraint(rule)}`

const indexName = (table: Table, rule: Rule) =>
  isUnqualified(table) ? rule.sql : `${quoteName(table.schema)}.${rule.sql}`

export const dropRule = (table: Table, rule: Rule): string =>
  isIndex(rule) ? `DROP INDEX ${indexName(table, rule)}` : `ALTER TABLE ${table.sql} DROP CONSTRAINT ${rule.sql}`

export const renameRule = (table: Table, from: Rule, to: Rule): string =>
  isIndex(from)
    ? `ALTER INDEX ${indexName(table, from)} RENAME TO ${to.sql}`
    : `ALTER TABLE ${table.sql} RENAME CONSTRAINT ${from.sql} TO ${to.sql}`

/** Maps each rule that can stay to what it becomes. One that only changes its name stays, which saves a scan. */
export const matchRules = (from: ReadonlyArray<Rule>, to: ReadonlyArray<Rule>): Map<Rule, Rule> => {
  const matches = new Map<Rule, Rule>()
  const isIn = (rules: ReadonlyArray<Rule>, { sql }: Rule) => rules.some((rule) => rule.sql === sql)
  for (const rule of from) {
    const match = to.find(
      (other) =>
        other.kind === rule.kind &&
        other.definition === rule.definition &&
        (other.sql === rule.sql || (!isIn(to, rule) && !isIn(from, other) && ![...matches.values()].includes(other)))
    )
    if (match !== undefined) matches.set(rule, match)
  }
  return matches
}
