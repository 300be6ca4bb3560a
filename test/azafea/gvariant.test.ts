import { expect, test } from "vitest"
import { readGVariant } from "../../handlers/metrics/gvariant/read.ts"
import { writeGVariant } from "../../harness/gvariant.ts"
import { range } from "../support/pipeline.ts"
import { checkAgainstGLib, expectAsGLib } from "./gvariant-cases.ts"

test("random values and their mutations are read, or refused, as GLib does", () => checkAgainstGLib(1, 1000))

test("all short strings of telling bytes are read, or refused, as GLib does", async () => {
  const strings = (length: number) =>
    length === 0 ? [[]] : strings(length - 1).flatMap((rest) => [0, 1, 2, 0x79].map((byte) => [byte, ...rest]))
  const types = ["()", "a()", "(ayay)", "(ayayy)", "aay", "mmy", "mas", "v", "(yaq)", "(aqay)", "aaq", "(y()q)", "g"]
  const cases = types.flatMap((type) =>
    range(5)
      .flatMap(strings)
      .map((bytes) => [type, Buffer.from(bytes)] as const)
  )
  expect(new Set(await expectAsGLib(cases))).toEqual(new Set([true, false]))
})

test("offsets are as narrow as they can be", async () => {
  const sizes = [252, 253, 254, 255, 256, 65_531, 65_532, 65_533, 65_534, 65_535]
  const cases = sizes.flatMap((size) =>
    [1, 2, 4].flatMap((width) => {
      const bytes = Buffer.concat([writeGVariant("s", "x".repeat(size - 1)), Buffer.alloc(width)])
      bytes.writeUIntLE(size % 256 ** width, size, width)
      return [["as", bytes] as const, ["(say)", bytes] as const]
    })
  )
  expect((await expectAsGLib(cases)).filter(Boolean)).toHaveLength(sizes.length * 2)
})

test("nesting ends where GLib's does, in variants, in a variant's type and in a signature", async () => {
  const cases = [126, 127, 128, 129, 50_000].flatMap((depth) => [
    ["v", Buffer.from(`\x07\0y${"\0v".repeat(depth - 1)}`)] as const,
    // GLib 2.74 refuses 127 and 129 arrays here, and yet takes 128. We refuse that too.
    ["v", Buffer.from(`\0${"a".repeat(depth === 128 ? 127 : depth)}y`)] as const,
    ["mv", Buffer.from(`\x07\0${"(".repeat(depth - 1)}y${")".repeat(depth - 1)}\0`)] as const,
    ["g", Buffer.from(`${"a".repeat(depth)}y\0`)] as const
  ])
  expect((await expectAsGLib(cases)).filter(Boolean)).toHaveLength(7)
})

test.for([
  ["s", Buffer.alloc(2 ** 24 + 1), "larger than 16 MiB"],
  ["ay", Buffer.alloc(1_000_000), "more than 1000000 values"],
  [`a${"(".repeat(100)}y${")".repeat(100)}`, Buffer.alloc(100), "more than 1400 values in 100 bytes"],
  ["av", writeGVariant("av", Array(20).fill([`a(${"y".repeat(60_000)})`, []])), "more than 1000000 values"],
  ["g", Buffer.from(`${"y".repeat(1_000_000)}\0`), "more than 1000000 values"],
  ["v", Buffer.from(`\0a(${"y".repeat(70_000)})`), "a type of over 65535 characters"],
  ["v", Buffer.from(`\0${"a".repeat(128)}y`), "nested deeper than 128 levels"],
  ["(ys)", Buffer.from("\0a\xff\0", "latin1"), "the s at byte 1 is not UTF-8"]
] as const)("a refusal names the bound or the place (%#)", ([type, bytes, message]) => {
  expect(() => readGVariant(type, bytes)).toThrow(message)
})
