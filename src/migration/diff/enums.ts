import { quoteName, quoteText } from "../../model/value.ts"
import { type Enum, isUnqualified } from "./catalog.ts"

const label = (value: string) => quoteText(value).trimStart()

export const createEnum = ({ sql, values }: Enum): string =>
  `CREATE TYPE ${sql} AS ENUM (${values.map(label).join(", ")})`

/**
 * Whether ADD VALUE, which rewrites no table, can make the change. It cannot remove or reorder values, and a value
 * cannot be used in the transaction that adds it. `uses` is the SQL that may do so.
 */
export const canExtend = (from: Enum, to: Enum, uses: ReadonlyArray<string>): boolean => {
  const kept = to.values.filter((value) => from.values.includes(value))
  const isUsed = (value: string) =>
    uses.some(
      (sql) =>
        sql.includes(`'${value.replaceAll("'", "''")}'::${to.sql}`) ||
        (sql.includes(`}'::${to.sql}[]`) && sql.includes(value))
    )
  return (
    JSON.stringify(kept) === JSON.stringify(from.values) && !to.values.some((it) => !kept.includes(it) && isUsed(it))
  )
}

export const extendEnum = (from: Enum, to: Enum): ReadonlyArray<string> =>
  to.values.flatMap((value, at) => {
    if (from.values.includes(value)) return []
    const next = to.values.slice(at).find((later) => from.values.includes(later))
    return [`ALTER TYPE ${to.sql} ADD VALUE ${label(value)}${next === undefined ? "" : ` BEFORE ${label(next)}`}`]
  })

/** The statements that go before and after the columns are cast to the new type. */
export const replaceEnum = (
  to: Enum,
  at: number
): { readonly before: ReadonlyArray<string>; readonly after: string } => {
  const old = `millrace_old_enum_${at}`
  const schema = isUnqualified(to) ? "" : `${quoteName(to.schema)}.`
  return {
    before: [
      `-- Values are removed, reordered, or used at once, so the type is replaced. This rewrites its tables.\nALTER TYPE ${to.sql} RENAME TO ${old}`,
      createEnum(to)
    ],
    after: `DROP TYPE ${schema}${old}`
  }
}
