/** How many milliseconds a time zone's wall clock is ahead of UTC at a moment. */
export type Zone = (atMs: number) => number

/** A formatter takes long to make. There is one for each zone of the config. */
const formats = new Map<string, Intl.DateTimeFormat>()

/** Throws a RangeError if Node knows no zone of this name. */
export const zoneNamed = (timeZone: string): Zone => {
  // The first use of Intl loads its data.
  if (timeZone === "UTC") return () => 0
  const format = formats.get(timeZone) ?? new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" })
  formats.set(timeZone, format)
  return (atMs) => {
    const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d+):(\d+)/.exec(format.format(atMs)) ?? []
    return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * 60_000
  }
}

/** The first whole second with another offset than `offsetMs`. It must be after `fromMs`, and no later than `toMs`. */
export const changeBetween = (zone: Zone, offsetMs: number, fromMs: number, toMs: number): number => {
  let [before, after] = [fromMs, toMs]
  while (after - before > 1000) {
    const middle = before + Math.floor((after - before) / 2000) * 1000
    if (zone(middle) === offsetMs) before = middle
    else after = middle
  }
  return after
}

const DAY_MS = 86_400_000

/** Whether the wall clock has shown this time already, before it was put back. */
export const isRepeated = (zone: Zone, atMs: number): boolean => {
  const earlier = zone(atMs - DAY_MS)
  const putBackMs = earlier - zone(atMs)
  return putBackMs > 0 && zone(atMs - putBackMs) === earlier
}
