import * as Either from "effect/Either"

/** The readings of a wall clock that a cron expression matches. */
export interface Expression {
  readonly seconds: ReadonlySet<number>
  readonly minutes: ReadonlySet<number>
  readonly hours: ReadonlySet<number>
  readonly days: ReadonlySet<number>
  readonly months: ReadonlySet<number>
  /** Sunday is 0. */
  readonly weekdays: ReadonlySet<number>
  /** A date needs only one of `days` and `weekdays`. As in Vixie cron, that is so if neither begins with a star. */
  readonly eitherDay: boolean
  /** It names times of day, which come once a day whatever the clocks do, and not a rhythm such as "hourly". */
  readonly fixedTime: boolean
}

interface Field {
  readonly name: string
  readonly least: number
  readonly most: number
  /** For the values from `least` on. */
  readonly words?: ReadonlyArray<string>
}

const SECOND: Field = { name: "second", least: 0, most: 59 }
const MINUTE: Field = { name: "minute", least: 0, most: 59 }
const HOUR: Field = { name: "hour", least: 0, most: 23 }
const DAY: Field = { name: "day of the month", least: 1, most: 31 }
const MONTH: Field = {
  name: "month",
  least: 1,
  most: 12,
  words: "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split(" ")
}
const WEEKDAY: Field = {
  name: "day of the week",
  least: 0,
  most: 7,
  words: "SUN MON TUE WED THU FRI SAT SUN".split(" ")
}

const SHORTHANDS: ReadonlyMap<string, string> = new Map([
  ["@hourly", "0 * * * *"],
  ["@daily", "0 0 * * *"],
  ["@midnight", "0 0 * * *"],
  ["@weekly", "0 0 * * 0"],
  ["@monthly", "0 0 1 * *"],
  ["@yearly", "0 0 1 1 *"],
  ["@annually", "0 0 1 1 *"]
])

/** Reads five fields, six with the second first, or a shorthand. The error says what is wrong, and what to write. */
export const parseExpression = (text: string): Either.Either<Expression, string> => {
  const written = SHORTHANDS.get(text.trim().toLowerCase()) ?? text.trim()
  if (written.startsWith("@"))
    return Either.left(`is no known shorthand. Use one of ${[...SHORTHANDS.keys()].join(", ")}`)
  const fields = written.match(/\S+/g) ?? []
  if (fields.length !== 5 && fields.length !== 6) {
    return Either.left(
      `must have 5 fields, not ${fields.length}: minute, hour, day of the month, month and day of the week, ` +
        'as in "30 2 * * *". A sixth, for the second, may go first'
    )
  }
  const [second = "", minute = "", hour = "", day = "", month = "", weekday = ""] =
    fields.length === 5 ? ["0", ...fields] : fields
  return Either.all({
    seconds: parseField(second, SECOND),
    minutes: parseField(minute, MINUTE),
    hours: parseField(hour, HOUR),
    days: parseField(day, DAY),
    months: parseField(month, MONTH),
    weekdays: parseField(weekday, WEEKDAY)
  }).pipe(
    Either.map((sets) => ({
      ...sets,
      weekdays: new Set([...sets.weekdays].map((it) => it % 7)),
      eitherDay: !day.startsWith("*") && !weekday.startsWith("*"),
      fixedTime: !minute.startsWith("*") && !hour.startsWith("*") && sets.hours.size < 24
    }))
  )
}

const parseField = (text: string, field: Field): Either.Either<ReadonlySet<number>, string> =>
  Either.mapBoth(Either.all(text.split(",").map((part) => parseRange(part, field))), {
    onLeft: (reason) => `the ${field.name}, ${JSON.stringify(text)}, ${reason}`,
    onRight: (ranges) => new Set(ranges.flat())
  })

const parseRange = (text: string, { least, most, words = [] }: Field): Either.Either<ReadonlyArray<number>, string> => {
  const [matched, from, to, every] = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(text.toUpperCase()) ?? []
  if (matched === undefined)
    return Either.left("cannot be read. Write *, 5, 1-5 or */5, or several with commas between")
  const read = (word: string, lowest: number): number => {
    if (/^\d+$/.test(word)) return Number(word)
    // Sunday both begins and ends the week.
    return words.includes(word)
      ? least + Math.max(words.indexOf(word, lowest - least), words.indexOf(word))
      : Number.NaN
  }
  const first = from === undefined ? least : read(from, least)
  const openEnd = from === undefined || every !== undefined ? most : first
  const last = to === undefined ? openEnd : read(to, first)
  const step = Number(every ?? 1)
  if (![first, last].every((value) => value >= least && value <= most)) {
    return Either.left(`must be from ${least} to ${most}${words.length > 0 ? `, or a name such as ${words[1]}` : ""}`)
  }
  if (first > last) return Either.left(`runs backwards. Write two ranges, as in ${first}-${most},${least}-${last}`)
  const longest = most - least + 1
  if (step < 1 || step > longest) {
    return Either.left(`must have a step from 1 to ${longest}. A step counts only within its own field`)
  }
  return Either.right(Array.from({ length: Math.floor((last - first) / step) + 1 }, (_, i) => first + i * step))
}
