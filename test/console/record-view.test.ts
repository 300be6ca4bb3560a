import * as fc from "effect/FastCheck"
import { expect, test } from "vitest"
import { scanJson } from "../../src/console/pages/record/syntax.ts"
import { previewOf, showPayload, viewsOf } from "../../src/console/pages/record/view.ts"

const plain = (markup) => markup.replace(/<[^>]*>/g, "").replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
const markup = (record, options = {}) => showPayload(Buffer.from(record), options).markup
const marked = (record, path) => plain(/<mark.*<\/mark>/s.exec(markup(record, { paths: [path] }))?.[0] ?? "")
const MiB = 1024 * 1024

test.each([
  ['\ufeff {"a":1}\r\n', ["json", "text", "hex"]],
  ['{"a":', ["text", "hex"]],
  ["", ["text", "hex"]],
  [Buffer.from("café au lait", "latin1"), ["hex", "text"]],
  [Buffer.from([0xff, 0, 1]), ["hex"]]
])("%j has the views %j", (record, views) => {
  expect(viewsOf(Buffer.from(record))).toEqual(views)
})

test("JSON keeps its digits, escapes, key order and duplicate keys", () => {
  expect(plain(markup('{"2":18446744073709551615,"1":[1.10,{}],"2":"\\ud83d\\u0041"}'))).toBe(
    '{\n  "2": 18446744073709551615,\n  "1": [\n    1.10,\n    {}\n  ],\n  "2": "\\ud83d\\u0041"\n}'
  )
})

test("any JSON is indented as JSON.stringify would", () => {
  const check = (value) => expect(plain(markup(JSON.stringify(value)))).toBe(JSON.stringify(value, null, 2))
  fc.assert(
    fc.property(fc.jsonValue({ maxDepth: 4 }), (value) => void check(value)),
    { seed: 1 }
  )
})

test("the scanner takes exactly what JSON.parse takes", () => {
  const piece = fc.constantFrom(...'{}[],:"\\ \n\t01-.eu', "", "null", '"a"', '"a":', "\\u00e9")
  const parses = (text) => {
    try {
      JSON.parse(text)
      return true
    } catch {
      return false
    }
  }
  const damaged = fc.tuple(fc.json({ maxDepth: 2 }), fc.nat(), fc.nat(2), piece).map(([text, place, cut, put]) => {
    const at = place % (text.length + 1)
    return text.slice(0, at) + put + text.slice(at + cut)
  })
  const texts = fc.oneof(
    damaged,
    fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(""))
  )
  fc.assert(
    fc.property(texts, (text) => (scanJson(text) !== undefined) === parses(text)),
    { seed: 2, numRuns: 3000 }
  )
})

test("the failing value is marked, and a missing one where it is missing", () => {
  expect(marked('{"a":[1,{"b":2}]}', ["a", 1, "b"])).toBe('"b": 2')
  expect(marked('{"a":1,"\\u0061":2}', ["a"])).toBe('"\\u0061": 2')
  expect(marked('{"a":"x"}', ["a", "b"])).toBe('"a": "x"')
  expect(marked('{"\\ud83d":1}', ["\\ud83d"])).toBe('"\\ud83d": 1')
  expect(marked("[1]", [1])).toBe("item 1: missing")
  expect(marked("[1]", [])).toBe("")
  expect(plain(markup('{"a":{}}', { paths: [["a", "b"]] }))).toBe('{\n  "a": {\n    "b": missing\n  }\n}')
})

test("several values are marked at once", () => {
  const marks = markup('{"a":1,"b":[2,3],"c":4}', { paths: [["c"], ["b", 1]] }).match(/<mark.*?<\/mark>/gs)
  expect(marks.map(plain)).toEqual(["3", '"c": 4'])
})

test.each(["json", "text", "hex"])("markup stays text and hidden characters show as %s", (as) => {
  const shown = markup('{"<script>":"\u202e\u0085"}', { as, paths: [["<img>"]] })
  expect(shown).not.toMatch(/<script|<img|[\u202e\u0085]/)
  expect(shown).toContain(as === "hex" ? "e2 80" : "\\u202e")
})

test.each([
  ["a long string", () => `"${"<".repeat(8 * MiB)}"`],
  ["many items", () => `[${"{},".repeat(MiB)}1]`],
  ["deep arrays", () => "[".repeat(100_000) + "]".repeat(100_000)],
  ["unclosed arrays", () => "[".repeat(100_000)],
  ["control characters", () => "a\0".repeat(4 * MiB)]
])("%s are cut, with a note", (_, make) => {
  const bytes = Buffer.from(make())
  for (const as of ["json", "text", "hex"]) {
    const shown = showPayload(bytes, { as, paths: [Array(32).fill(0)] }).markup
    expect(shown.length).toBeLessThan(500_000)
    expect(shown).toContain("not shown")
  }
  expect(previewOf(bytes).length).toBeLessThan(130)
})

test("the failing value shows even far beyond the cut", () => {
  const record = JSON.stringify({ items: Array.from({ length: 50_000 }, (_, id) => ({ id, name: "x".repeat(20) })) })
  expect(marked(record, ["items", 40_000, "id"])).toBe('"id": 40000')
})

test("a preview is one line", () => {
  expect(previewOf(Buffer.from('{\r\n  "a": "\u202e"\n}'))).toBe('{ "a": "\\u202e" }')
  expect(previewOf(Buffer.from([0xff, 0, 1]))).toBe("ff 00 01")
  expect(previewOf(Buffer.alloc(0))).toBe("(empty)")
})
