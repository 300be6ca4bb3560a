import { Effect, FastCheck as fc } from "effect"
import { expect } from "vitest"
import { BadGVariant } from "../../handlers/metrics/gvariant/layout.ts"
import { readGVariant } from "../../handlers/metrics/gvariant/read.ts"
import { parseType } from "../../handlers/metrics/gvariant/type.ts"
import { BODY_TYPE } from "../../handlers/metrics/request.ts"
import { writeGVariant } from "../../harness/gvariant.ts"
import { locateGLib } from "../support/glib.ts"

/** As `glib.py` shows a value. */
const show = (value) => {
  const { basic, type } = value
  if (basic === undefined) return [type.text, value.bytes.length, ...value.children.map(show)]
  if (type.code === "d") return Number.isNaN(basic) ? "NaN" : Buffer.from(Float64Array.of(basic).buffer).toString("hex")
  return String(typeof basic === "boolean" ? Number(basic) : basic)
}

const ours = ([type, bytes]) => {
  try {
    return show(readGVariant(type, bytes))
  } catch (error) {
    if (error instanceof BadGVariant) return null
    throw error
  }
}

/** Expects GLib's verdict and GLib's value for each case, and gives the verdicts. */
export const expectAsGLib = async (cases: ReadonlyArray<readonly [string, Buffer]>) => {
  const theirs = (await Effect.runPromise(locateGLib))(cases)
  expect(theirs).toHaveLength(cases.length)
  const differences = cases.flatMap((it, i) =>
    JSON.stringify(ours(it)) === JSON.stringify(theirs[i])
      ? []
      : [{ type: it[0], hex: it[1].toString("hex"), ours: ours(it), theirs: theirs[i] }]
  )
  expect(differences.slice(0, 3)).toEqual([])
  return theirs.map((it) => it !== null)
}

/** Random values of random types, and of the request's, each with some mutations. */
const randomCases = (seed: number, count: number, mutationsEach: number) => {
  const draws = fc.sample(fc.noBias(fc.infiniteStream(fc.noBias(fc.nat(2 ** 31 - 1)))), { seed, numRuns: 1 })[0]
  const below = (n: number) => (draws.next().value >>> 4) % n
  const pick = (items) => items[below(items.length)]
  const some = (most: number, make) => Array.from({ length: below(most + 1) }, make)

  const basic = () => pick("bynqiuhxtdsssog")
  const type = (depth: number): string => {
    const inner = () => type(depth - 1)
    const entry = () => `{${basic()}${inner()}}`
    const containers = [() => "v", () => `m${inner()}`, () => `a${inner()}`, () => `a${entry()}`, entry]
    const tuple = () => `(${some(4, inner).join("")})`
    return depth === 0 ? basic() : pick([basic, tuple, tuple, ...containers])()
  }
  const number = () => pick([0n, 1n, -1n, 2n ** 63n, BigInt(below(2 ** 27)) ** 3n])
  // Long texts bring containers to either side of the size at which offsets widen.
  const text = () => pick(["", "a", "é\ufeff", "\u{1f600}\uffff", "/a", "as", "x".repeat(230 + below(26))])
  const value = ({ code, members }, depth: number) => {
    const inner = (member) => value(member, depth - 1)
    if (code === "(" || code === "{") return members.map(inner)
    if (code === "a" || code === "m") return some(code === "m" ? 1 : 3, () => inner(members[0]))
    if (code === "s") return text()
    if (code === "o") return pick(["/", "/a", "/a_1/B"])
    if (code === "g") return pick(["", "s", "a{sv}i", "(){yv}"])
    if (code === "b") return below(2) === 1
    if (code === "d") return pick([0, -0, 0.1, Number.NaN, -1e300, below(1e6)])
    if (code !== "v") return number()
    const wrapped = type(Math.max(0, Math.min(2, depth)))
    return [wrapped, inner(parseType(wrapped))]
  }
  const mutate = (bytes: Buffer) => {
    // Offsets and types are at the end.
    const at = pick([below(bytes.length + 1), Math.max(0, bytes.length - below(8))])
    const byte = pick([
      0,
      0,
      1,
      2,
      0x80,
      0xed,
      0xff,
      below(256),
      (bytes[at] ?? 0) + pick([1, -1]),
      pick(Buffer.from("aysvm(){}/r*"))
    ])
    const [put, cut] = pick([
      [[byte], 1],
      [[byte], 1],
      [[byte], 0],
      [[], 1],
      [[], bytes.length],
      [[0, 0], 0]
    ])
    const mutated = Buffer.concat([bytes.subarray(0, at), Buffer.from(put), bytes.subarray(at + cut)])
    return below(4) === 0 ? mutate(mutated) : mutated
  }

  const written = Array.from({ length: count }, (_, index) => {
    const text = index % 10 === 0 ? BODY_TYPE : type(1 + below(3))
    return [text, writeGVariant(text, value(parseType(text), 5))] as const
  })
  const mutated = written.flatMap(([text, bytes]) =>
    Array.from({ length: mutationsEach }, () => [text, mutate(bytes)] as const)
  )
  return { written, mutated }
}

export const checkAgainstGLib = async (seed: number, count: number) => {
  const { written, mutated } = randomCases(seed, count, 10)
  const verdicts = await expectAsGLib([...written, ...mutated])
  expect(verdicts.slice(0, count)).not.toContain(false)
  const normalShare = verdicts.slice(count).filter(Boolean).length / mutated.length
  expect(normalShare).toBeGreaterThan(0.1)
  expect(normalShare).toBeLessThan(0.5)
}
