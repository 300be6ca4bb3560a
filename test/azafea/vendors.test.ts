import { join } from "node:path"
import { expect, test } from "vitest"
import { loadVendors } from "../../handlers/endless/vendors.ts"
import { project } from "../support/cli.ts"

const load = (content: string | Buffer, name = "vendors.toml") =>
  loadVendors(join(project({ [name]: content }), name)).normalize

const text = '# Ours\n\n"Éclair" = ["ÉCLAIR SA"]\n"Acer Group" = ["acer"]\n'

const asSaved = (text: string) =>
  [
    ["plain", text],
    ["BOM and CRLF", `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["UTF-16LE", Buffer.from(`\ufeff${text}`, "utf16le")],
    ["UTF-16BE", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
    ["UTF-16 without a mark", Buffer.from(text, "utf16le")]
  ] as const

test.for(asSaved(text))("a file extends the table, and can rename a shipped vendor: %s", ([, content]) => {
  const vendors = ["éclair sa", "Acer Inc.", "Dell Inc.", " dell", "", "constructor"]
  expect(vendors.map(load(content))).toEqual(["Éclair", "Acer Group", "Dell", " dell", "", "constructor"])
})

test.for([
  ["\nAcme = [", "line 2"],
  ['Acme = "acme"', "must be a list of strings"],
  ['A = ["x"]\nB = ["X"]', 'under both "A" and "B"'],
  ['A = ["b"]\nB = ["a"]', "stand for each other"],
  [Buffer.from('"É" = []', "latin1"), "Save it as UTF-8"]
] as const)("a bad file is refused with its path and the cause (%#)", ([content, cause]) => {
  expect(() => load(content)).toThrow(new RegExp(`vendors.toml.*${cause}`))
})

test("a missing file is refused", () => {
  expect(() => loadVendors(join(project(), "absent.toml"))).toThrow(/MILLRACE_VENDORS_FILE.*no such file/)
})

const python = String.raw`# MAPPING = { is below. It's "data" }
"""For example:
MAPPING = {"old": "Example"}
"""
import os; os.exit(1)
MAPPING: Dict[str, str] = {  # Sorted
    "éclair sa": "Éclair",
    "quillon": "First",
    'quillon': 'Quillon "Q" Labs',   # "old": "entry",

	"int'l #1, {co}: ltd" : "Int\'l \x41\u00e9\101\\\d",
    "éclair": "ÉCLAIR", u"Capital": "Never",
    "__proto__": "unknown"
}


def normalize_vendor(vendor: str) -> str:
    '''To add one, don't write MAPPING["a"] = "A".'''
    if vendor in MAPPING: vendor = MAPPING[vendor]  # names[0] = vendor
    return MAPPING.get(vendor.lower(), vendor)
`

test.for([...asSaved(python), ["CR", python.replaceAll("\n", "\r")]])(
  "a vendors.py takes the place of the shipped table, and is read as Python would: %s",
  ([, content]) => {
    const names = {
      "ÉCLAIR SA": "Éclair",
      Quillon: 'Quillon "Q" Labs',
      "INT'L #1, {CO}: LTD": "Int'l AéA\\\\d",
      ["__proto__"]: "unknown",
      Capital: "Capital",
      old: "old",
      "Dell Inc.": "Dell Inc.",
      constructor: "constructor"
    }
    for (const name of ["vendors.py", "mounted"]) {
      expect(Object.keys(names).map(load(content, name))).toEqual(Object.values(names))
    }
  }
)

test.for([
  ['VENDORS = {"a": "A"}', 'no line "MAPPING = {"'],
  ['MAPPING = {\n  "a": "A",\n', "line 3: the file ends before"],
  ['MAPPING = {\n  "a": "A"\n  "b": "B",\n}', "line 3: expected a comma"],
  ['MAPPING = {\n\n  "a": ACME,\n}', "line 3: expected a quoted name"],
  ['MAPPING = {\n  "a": "A,\n  "b": "B",\n}', "line 2: expected a quoted name"],
  ["MAPPING = {\n  **OTHERS,\n}", "line 2: expected a quoted spelling"],
  ['MAPPING = {\n  "a": "\\N{BULLET}",\n}', "line 2: .* escape"],
  ['MAPPING = {\n}\n\nMAPPING["a"] = "A"', "line 4: this changes MAPPING"],
  ['MAPPING = {\n} | {"a": "A"}', "line 2: this changes MAPPING"],
  ["MAPPING = {\n}\nMAPPING: dict = OTHERS", "line 3: this changes MAPPING"],
  ["MAPPING = {\n}\nif True:\n  MAPPING.update(OTHERS)", "line 4: this changes MAPPING"]
])("a vendors.py that is not plain data is refused with its line (%#)", ([content, cause]) => {
  expect(() => load(content, "vendors.py")).toThrow(new RegExp(`vendors.py.*${cause}`))
})
