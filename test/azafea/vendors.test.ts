import { join } from "node:path"
import { expect, test } from "vitest"
import { loadVendors } from "../../handlers/endless/vendors.ts"
import { project } from "../support/cli.ts"

const load = (content: string | Buffer) => loadVendors(join(project({ "vendors.toml": content }), "vendors.toml"))

const text = '# Ours\n\n"Éclair" = ["ÉCLAIR SA"]\n"Acer Group" = ["acer"]\n'

test.for([
  ["plain", text],
  ["BOM and CRLF", `\ufeff${text.replaceAll("\n", "\r\n")}`],
  ["UTF-16LE", Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16BE", Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
  ["UTF-16 without a mark", Buffer.from(text, "utf16le")]
] as const)("a file extends the table, and can rename a shipped vendor: %s", ([, content]) => {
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
