import { FastCheck as fc } from "effect"
import { expect, test } from "vitest"
import { formatDate, formatNumber } from "../../src/model/scalar.ts"

const sample = (arbitrary) => fc.sample(arbitrary, { seed: 1, numRuns: 3000 })

test("a number has the text that String gives it", () => {
  const decimal = fc
    .tuple(fc.oneof(fc.integer(), fc.maxSafeInteger()), fc.nat(12))
    .map(([digits, scale]) => Number(`${digits}e-${scale}`))
  const edges = [
    0,
    -0,
    1e-6,
    1e-7,
    -0.5,
    0.1 + 0.2,
    1.005,
    999_999_999.999_999,
    1e9,
    1e21,
    5e-324,
    Number.NaN,
    -Infinity
  ]
  const numbers = [...edges, ...sample(fc.oneof(decimal, decimal, fc.double()))]
  expect(numbers.map(formatNumber)).toEqual(numbers.map(String))
})

test("a Date of the years 1 to 9999 has the text that toISOString gives it, and any other has none", () => {
  const [min, max] = [new Date("0001-01-01T00:00:00Z"), new Date("9999-12-31T23:59:59.999Z")]
  const dates = [min, max, ...sample(fc.date({ min, max, noInvalidDate: true }))]
  expect(dates.map(formatDate)).toEqual(dates.map((date) => date.toISOString()))
  for (const ms of [+min - 1, +max + 1, Number.NaN]) expect(formatDate(new Date(ms))).toBeUndefined()
})
