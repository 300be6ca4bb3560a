import type { Value } from "./values.ts"

/** What a refusal tells about the value that was refused. */
export interface Clue {
  /** Whether a field with the column's name can have been that value, after a handler's or the server's tidying. */
  readonly allows: (value: Value) => boolean
  /** Whether a field of another name is that very value. */
  readonly fits: (value: Value) => boolean
  /** No other field would fit by chance. */
  readonly isTelling?: boolean
  /** Whether the handler may as well have made the value from these other fields. */
  readonly couldComeFrom?: (others: ReadonlyArray<Value>) => boolean
}

const MIN_TELLING_CHARS = 4
const DECIMAL = /^-?\d+(?:\.(\d+))?$/
const DAY = /^\d{4}-\d\d-\d\d/

/** It leaves only the column's name to go by. */
export const nameOnly = (allows: Clue["allows"] = () => true): Clue => ({ allows, fits: () => false })

const that = (fits: Clue["fits"], couldComeFrom: NonNullable<Clue["couldComeFrom"]>): Clue => ({
  allows: fits,
  fits,
  couldComeFrom
})

/** A lookup by any field may have found nothing. */
export const isNull: Clue = that(
  ({ type }) => type === "null",
  (others) => others.length > 0
)

const holdsUnstorable = ({ type, text }: Value): boolean =>
  type === "string" && (text.includes("\0") || !text.isWellFormed())

export const isUnstorableText: Clue = { allows: holdsUnstorable, fits: holdsUnstorable, isTelling: true }

export const isLongerThan = (maxChars: number): Clue =>
  that(
    ({ type, text }) =>
      /^(string|number)$/.test(type) && [...text.trimEnd().slice(0, 2 * maxChars + 2)].length > maxChars,
    (others) =>
      others
        .filter(({ type }) => type === "string")
        .map(({ text }) => text)
        .join(" ").length > maxChars
  )

export const reaches = (bound: number): Clue =>
  that(
    ({ text }) => Math.abs(Number(text)) >= bound,
    (others) => others.some(({ type }) => type === "number")
  )

/** The server quoted the value, in its own spelling. */
export const isPrintedAs = (printed: string): Clue => {
  if (printed === "null") return isNull
  const isCommon = /^([01](\.0+)?|[tf]|)$/.test(printed)
  return {
    allows: (value) => equals(printed, value) || resembles(printed, value),
    fits: (value) => equals(printed, value),
    isTelling: printed.replace(/\.0+$/, "").length >= MIN_TELLING_CHARS,
    couldComeFrom: (others) => isCommon && others.some(({ type }) => type !== "string")
  }
}

/** The value is somewhere in a row that cannot be split, since a value holds a comma or the table has changed. */
export const isAmong = (row: string): Clue => {
  const cells = row.split(", ").map(isPrintedAs)
  return nameOnly(
    (value) =>
      cells.some(({ allows }) => allows(value)) || (value.text.includes(", ") && row.includes(value.text.slice(0, 16)))
  )
}

const equals = (printed: string, { type, text }: Value): boolean => {
  if (type === "boolean") return printed === text[0]
  if (type !== "string" && type !== "number") return false
  if (printed === text || (printed.length > 32 && printed.toLowerCase() === text.toLowerCase())) return true
  // The server cuts a long value in a failing row.
  if (printed.length > 16 && printed.endsWith("...")) return text.startsWith(printed.slice(0, -3))
  if (DAY.test(printed) && DAY.test(text)) return Date.parse(printed) === Date.parse(text)
  // Long integers differ by less than a double can tell.
  return DECIMAL.test(printed) && printed.length < 16 && text.trim() !== "" && Number(printed) === Number(text)
}

/** Trimmed, in another case, rounded, or a time in another zone. */
const resembles = (printed: string, { type, text }: Value): boolean => {
  if (type === "array" || type === "object") return /^[[{]/.test(printed)
  if (DAY.test(printed)) return Math.abs(Date.parse(printed) - Date.parse(text)) <= 86_400_000
  const decimals = DECIMAL.exec(printed)?.[1]?.length
  if (decimals !== undefined) return Math.abs(Number(printed) - Number(text)) <= 0.51 / 10 ** decimals
  return printed.trim().toLowerCase() === text.trim().toLowerCase()
}
