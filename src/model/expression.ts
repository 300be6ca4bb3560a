/** Words that may stand before a parenthesis in SQL that reads no table. */
const HARMLESS = new Set(
  `and or not in any all when then else case cast coalesce nullif greatest least now clock_timestamp gen_random_uuid abs
  round floor ceil lower upper concat date_trunc to_timestamp array_cat array_append to_jsonb jsonb_set
  jsonb_build_object`.split(/\s+/)
)

/** Whether an SQL expression might read a table, so that it matters which rows were written before it. */
export const mayReadTables = (sql: string): boolean => {
  if (/\b(select|table)\b|\/\*|--/i.test(sql)) return true
  for (const [, name = ""] of sql.matchAll(/([\p{L}\w."$]+)\s*\(/gu)) if (!HARMLESS.has(name.toLowerCase())) return true
  return false
}
