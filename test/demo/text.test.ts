import * as fc from "effect/FastCheck"
import { expect, test } from "vitest"
import { printable } from "../../harness/text.ts"

test("printable text keeps characters, and escapes controls and bytes that are not UTF-8", () => {
  expect(printable("café 😀\t\x1b\u009b\u202e", 80)).toBe("café 😀\\u0009\\u001b\\u009b\\u202e")
  expect(printable(Buffer.from("café!", "latin1"), 80)).toBe("caf\\xe9!")
  expect(printable("ab😀cd", 3)).toBe("ab😀…")
})

test("no bytes print as a control character or as half of a character", () => {
  const isSafe = (bytes: Uint8Array) => !/[\p{Cc}\p{Cs}]/u.test(printable(Buffer.from(bytes), 20))
  fc.assert(fc.property(fc.uint8Array({ maxLength: 40 }), isSafe), { seed: 1, numRuns: 500 })
})
