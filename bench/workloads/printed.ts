// Values as PostgreSQL prints them, for a workload's `rows`.

export const printedNull = "\\N"

/** From ISO 8601 in UTC, with milliseconds. */
export const printedTime = (iso: string): string => iso.replace("T", " ").replace(/\.?0*Z$/, "+00")

/** `jsonb` puts shorter keys first. Only for keys in ASCII, and strings that need no escape. */
export const printedJsonb = (value: unknown): string => {
  if (Array.isArray(value)) return `[${value.map(printedJsonb).join(", ")}]`
  if (typeof value !== "object" || value === null) return JSON.stringify(value)
  const members = Object.entries(value).sort(([a], [b]) => a.length - b.length || (a < b ? -1 : 1))
  return `{${members.map(([key, member]) => `"${key}": ${printedJsonb(member)}`).join(", ")}}`
}
