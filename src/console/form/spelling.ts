// How numbers, dates and times may be typed. PostgreSQL takes far more, and guesses: it reads 01/02/03 as a date,
// gives a date with no time midnight, drops a date's time, and reads 12,50 as 1250 where the type is `money`.

const NUMBER = String.raw`[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?`
const DATE = String.raw`\d{4,}-\d\d?-\d\d?`
const TIME = String.raw`\d\d?:\d\d(:[0-5]\d(\.\d+)?)?`
const IN_UTC = String.raw`( ?(Z|UTC|\+00(:?00)?))?`
const IN_ANY_ZONE = String.raw`( ?(Z|UTC|[+-]\d\d?(:?\d\d){0,2}))?`

interface Spelling {
  readonly pattern: RegExp
  readonly advice: string
}

const spelling = (source: string, advice: string): Spelling => ({ pattern: new RegExp(`^(${source})$`, "i"), advice })

const numberAdvice = "Enter a number such as 1250.5, with a point for decimals and no commas or spaces."
const finiteNumber = spelling(NUMBER, numberAdvice)
const anyNumber = spelling(`${NUMBER}|NaN|[+-]?Infinity`, numberAdvice)
const wholeNumber = spelling(String.raw`[+-]?\d+`, "Enter a whole number, with no commas or spaces.")
const timeAdvice = "Enter a time on the 24-hour clock, such as 14:30 or 14:30:05."
const timestampAdvice = "Enter a date and a time in UTC, such as 2026-01-31 14:30."

/** By the type's name, without its length or precision. */
const SPELLINGS: ReadonlyMap<string, Spelling> = new Map([
  ["smallint", wholeNumber],
  ["integer", wholeNumber],
  ["bigint", wholeNumber],
  ["numeric", anyNumber],
  ["real", anyNumber],
  ["double precision", anyNumber],
  ["money", finiteNumber],
  ["date", spelling(`${DATE}( BC)?|-?infinity`, "Enter a date as year-month-day, such as 2026-01-31.")],
  ["time without time zone", spelling(TIME + IN_UTC, timeAdvice)],
  ["time with time zone", spelling(TIME + IN_ANY_ZONE, timeAdvice)],
  ["timestamp without time zone", spelling(`${DATE}[ T]${TIME}${IN_UTC}( BC)?|-?infinity`, timestampAdvice)],
  ["timestamp with time zone", spelling(`${DATE}[ T]${TIME}${IN_ANY_ZONE}( BC)?|-?infinity`, timestampAdvice)],
  // A number alone would be seconds, and "1,5 hours" a day and five hours.
  ["interval", spelling(String.raw`0|(?!.*\d,\d)(?=.*[a-z:]).*`, "Enter a span with its units, such as 1.5 hours.")]
])

const BOUNDS_OF_RANGE: ReadonlyMap<string, string> = new Map([
  ["daterange", "date"],
  ["tsrange", "timestamp without time zone"],
  ["tstzrange", "timestamp with time zone"]
])

const INTEGER_BITS: ReadonlyMap<string, bigint> = new Map([
  ["smallint", 15n],
  ["integer", 31n],
  ["bigint", 63n]
])

export const isFiniteNumber = (text: string): boolean => finiteNumber.pattern.test(text)

/** What to tell someone whose text PostgreSQL would guess at, cut off without a word, or explain badly. */
export const findMisspelling = (
  { element, bare }: { readonly element: string; readonly bare: string },
  text: string
): string | undefined => {
  const bound = BOUNDS_OF_RANGE.get(bare)
  if (bound !== undefined && text !== "empty") {
    const bounds = text.split(/[[\](),"]/).filter((it) => it.trim() !== "")
    return bounds.map((it) => findMisspelling({ element: bound, bare: bound }, it.trim())).find(Boolean)
  }
  const { pattern, advice } = SPELLINGS.get(bare) ?? {}
  if (pattern?.test(text) === false) return advice
  if (/^(time|interval)/.test(bare) && /:\d\d\.\d{6}0*[1-9]/.test(text)) return "Enter at most 6 decimal places."

  const bits = INTEGER_BITS.get(bare)
  if (bits !== undefined) {
    const [least, most] = [-(2n ** bits), 2n ** bits - 1n]
    if (BigInt(text) < least || BigInt(text) > most) return `This is out of range. Enter ${least} to ${most}.`
  }
  const [length, size] = [[...text].length, Number(/^character.*\((\d+)\)$/.exec(element)?.[1])]
  return length > size ? `This is too long: ${length} characters, and at most ${size} fit.` : undefined
}
