import { expect, test } from "vitest"
import { makeTicks } from "../../src/cron/ticks.ts"

const MINUTE_MS = 60_000
const DAY_MS = 86_400_000

const iso = (ms: number) => new Date(ms).toISOString().replace(/(:00)?\.000Z/, "")

const ticksAfter = (cron: string, zone: string, after: string, count: number) => {
  const { next } = makeTicks(cron, zone)
  let at = Date.parse(`${after}Z`)
  return Array.from({ length: count }, () => {
    at = next(at)
    return iso(at)
  }).join(" ")
}

test.each([
  [
    "a skipped time fires as the gap ends",
    "30 2 * * *",
    "Europe/Berlin",
    "2026-03-28T12:00",
    "2026-03-29T01:00 2026-03-30T00:30"
  ],
  [
    "two skipped times fire as one",
    "0,30 2 * * *",
    "Europe/Berlin",
    "2026-03-28T12:00",
    "2026-03-29T01:00 2026-03-30T00:00"
  ],
  [
    "a repeated time fires the first time",
    "30 2 * * *",
    "Europe/Berlin",
    "2026-10-24T12:00",
    "2026-10-25T00:30 2026-10-26T01:30"
  ],
  [
    "hourly goes on through a repeated hour",
    "@hourly",
    "America/New_York",
    "2026-11-01T04:30",
    "2026-11-01T05:00 2026-11-01T06:00 2026-11-01T07:00"
  ],
  [
    "every hour, spelt out, is hourly",
    "0 0-23 * * *",
    "America/New_York",
    "2026-11-01T04:30",
    "2026-11-01T05:00 2026-11-01T06:00"
  ],
  [
    "a day without a midnight has its tick",
    "@daily",
    "America/Santiago",
    "2026-09-05T12:00",
    "2026-09-06T04:00 2026-09-07T03:00"
  ],
  [
    "a day that a zone left out fires as it ends",
    "0 9 30 12 *",
    "Pacific/Apia",
    "2011-06-01T00:00",
    "2011-12-30T10:00"
  ],
  [
    "a sixth field is the second",
    "*/20 1 0 * * *",
    "UTC",
    "2026-01-01T00:01:00.001",
    "2026-01-01T00:01:20 2026-01-01T00:01:40 2026-01-02T00:01"
  ],
  [
    "names are read in any case, and Sunday may end a range",
    "0 0 * Feb sat-SUN",
    "UTC",
    "2026-01-01T00:00",
    "2026-02-01T00:00 2026-02-07T00:00"
  ],
  [
    "a value with a step runs to the field's end",
    "50/5 0 * * *",
    "UTC",
    "2026-01-01T00:00",
    "2026-01-01T00:50 2026-01-01T00:55 2026-01-02T00:50"
  ],
  ["either kind of day will do", "0 0 13 * 5", "UTC", "2026-01-08T00:00", "2026-01-09T00:00 2026-01-13T00:00"],
  [
    "both kinds of day must match if one has a star",
    "0 0 29 2 */7",
    "Asia/Kathmandu",
    "2088-03-01T00:00",
    "2128-02-28T18:15"
  ]
])("%s", (_, cron, zone, after, expected) => {
  expect(ticksAfter(cron, zone, after, expected.split(" ").length)).toBe(expected)
})

test.each([
  ["* * * * * *", "2026-10-25T01:10:07"],
  ["30 2 * * *", "2026-10-25T00:30"],
  ["* * * 29 2 *", "2024-02-29T22:59:59"]
])("the latest tick of %s is found at once after 30 years", (cron, expected) => {
  // In processor time, which a busy machine does not stretch.
  const before = process.cpuUsage()
  const latest = makeTicks(cron, "Europe/Berlin").latest(Date.parse("1996-01-01"), Date.parse("2026-10-25T01:10:07.5Z"))
  expect(iso(Number(latest))).toBe(expected)
  expect(process.cpuUsage(before).user / 1000).toBeLessThan(2_000)
})

const seeded = (seed: number) => (below: number) => {
  seed = (seed * 48_271) % 2_147_483_647
  return seed % below
}

/** A field is drawn together with its meaning, so the oracle needs no parser. */
const drawField = (draw: (below: number) => number, least: number, most: number, likely: Array<number>) => {
  const value = () => (draw(4) > 0 ? likely[draw(likely.length)] : least + draw(most - least + 1))
  const [a, b] = [value(), value()].sort((x, y) => x - y)
  const step = 2 + draw(Math.min(most - least, 29))
  const forms: Array<[string, (n: number) => boolean]> = [
    ["*", () => true],
    [`*/${step}`, (n) => (n - least) % step === 0],
    [`${a}`, (n) => n === a],
    [`${a},${b}`, (n) => n === a || n === b],
    [`${a}-${b}`, (n) => n >= a && n <= b],
    [`${a}-${b}/${step}`, (n) => n >= a && n <= b && (n - a) % step === 0]
  ]
  // The parts of a date are left open more often, or few expressions would fire at all.
  const [text, has] = forms[most !== 59 && most !== 23 && draw(2) === 0 ? 0 : draw(forms.length)]
  return { text, has, star: text.startsWith("*") }
}

/** What a wall clock shows at each minute, from three days before a date until three days after it. */
const wallClock = (timeZone: string, date: string) => {
  const format = new Intl.DateTimeFormat("sv-SE", { timeZone, dateStyle: "short", timeStyle: "short" })
  return Array.from({ length: 6 * 24 * 60 }, (_, minute) => {
    const at = Date.parse(date) - 3 * DAY_MS + minute * MINUTE_MS
    return { at, shown: Date.parse(`${format.format(at).replace(" ", "T")}Z`) }
  })
}

test.each([
  ["Europe/Berlin", "2026-03-29"],
  ["Europe/Berlin", "2026-10-25"],
  ["America/New_York", "2026-03-08"],
  ["America/New_York", "2026-11-01"],
  ["Australia/Lord_Howe", "2026-04-05"],
  ["Australia/Lord_Howe", "2026-10-04"],
  ["America/Santiago", "2026-04-05"],
  ["America/Santiago", "2026-09-06"],
  ["Asia/Kathmandu", "1986-01-01"],
  ["Asia/Kathmandu", "2028-02-29"]
])("ticks in %s around %s are those of watching its clock minute by minute", (zone, date) => {
  const clock = wallClock(zone, date)
  const [start, end] = [clock[0].at, clock[clock.length - 1].at]
  const day = new Date(date)
  const draw = seeded(Math.floor(day.getTime() / DAY_MS) + zone.length)
  let fired = 0
  for (let round = 0; round < 80; round++) {
    const fields = [
      drawField(draw, 0, 59, [0, 10, 15, 30, 45, 59]),
      drawField(draw, 0, 23, [0, 1, 2, 2, 3, 23]),
      drawField(draw, 1, 31, [day.getUTCDate()]),
      drawField(draw, 1, 12, [day.getUTCMonth() + 1]),
      drawField(draw, 0, 7, [0, 6, 7])
    ]
    const [minute, hour, dayOfMonth, month, weekday] = fields
    const matches = (shown: number) => {
      const it = new Date(shown)
      if (!minute.has(it.getUTCMinutes()) || !hour.has(it.getUTCHours()) || !month.has(it.getUTCMonth() + 1))
        return false
      const days = [dayOfMonth.has(it.getUTCDate()), weekday.has(it.getUTCDay()) || weekday.has(it.getUTCDay() || 7)]
      return dayOfMonth.star || weekday.star ? days.every(Boolean) : days.some(Boolean)
    }
    const isRhythm = minute.star || hour.star || hour.text === "0-23"
    // A time of day fires when the clock first reaches or passes it.
    let reached = clock[0].shown
    const expected = clock.slice(1).flatMap(({ at, shown }) => {
      let fires = isRhythm && matches(shown)
      for (; !isRhythm && reached < shown; reached += MINUTE_MS) fires ||= matches(reached + MINUTE_MS)
      return fires ? [at] : []
    })
    fired += Math.sign(expected.length)

    const cron = fields.map(({ text }) => text).join(" ")
    const { next, latest } = makeTicks(cron, zone)
    const change = clock.find((it, i) => i > 0 && it.shown - clock[i - 1].shown !== MINUTE_MS)?.at ?? day.getTime()
    const moments = [start, change - 1000, change - 1, change]
    for (let i = 0; i < 8; i++) moments.push(start + draw(end - start), change - 90 * MINUTE_MS + draw(180 * MINUTE_MS))
    for (const at of [...moments, ...expected.filter((it) => Math.abs(it - change) < 70 * MINUTE_MS)]) {
      const found = next(at)
      expect(found > end ? undefined : found, `${cron} after ${iso(at)}`).toBe(expected.find((it) => it > at))
    }
    for (const at of moments.slice(1, 8)) {
      expect(latest(start, at), `${cron} until ${iso(at)}`).toBe(expected.findLast((it) => it <= at))
    }
    // Coming from months before, across other changes, must lead to the same tick.
    const fromAfar = latest(start - 400 * DAY_MS, end)
    if (expected.length > 0) expect(fromAfar, cron).toBe(expected.at(-1))
  }
  expect(fired).toBeGreaterThan(40)
})
