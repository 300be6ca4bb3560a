import * as Effect from "effect/Effect"
import * as FastCheck from "effect/FastCheck"
import { Migration } from "millrace"
import { expect, test } from "vitest"
import { formatMigration, readMigrations } from "../../src/migration/file.ts"
import { heads } from "../../src/migration/graph.ts"
import { splitStatements } from "../../src/postgres/statements.ts"
import { project } from "../support/cli.ts"

const file = (id: string, parents: Array<string> = [], up = "SELECT 'é\n'") =>
  formatMigration({ id, parents, description: "One\nDROP TABLE t", up, down: "" })
const read = (files: Record<string, string | Buffer>) => Effect.runPromise(readMigrations(project(files)))

test("a BOM, CRLF or UTF-16 changes neither a migration nor its checksum", async () => {
  const [clean] = await read({ "a.sql": file("a") })
  expect(clean).toMatchObject({ description: "One DROP TABLE t", up: [{ text: "SELECT 'é\n'", line: 6 }], down: [] })
  const windows = `\ufeff${file("a").replaceAll("\n", "\r\n")}\r\n`
  for (const saved of [windows, Buffer.from(windows, "utf16le"), Buffer.from(windows, "utf16le").swap16()])
    expect(await read({ "a.sql": saved })).toEqual([{ ...clean, path: expect.any(String) }])
})

test("parents come first, whatever the names, and each branch has a head", async () => {
  const files = await read({ "1.sql": file("b", ["z"]), "2.sql": file("a", ["z"]), "3.sql": file("z"), "_x.sql": "?" })
  expect(files.map(({ id }) => id)).toEqual(["z", "a", "b"])
  expect(heads(files).map(({ id }) => id)).toEqual(["a", "b"])
})

test.each<[Record<string, string | Buffer>, RegExp]>([
  [{ "a.sql": file("a"), "b.sql": file("a") }, /a\.sql and .*b\.sql both have the id a/],
  [{ "a.sql": file("a", ["x"]) }, /a\.sql: its parent x is not/],
  [{ "a.sql": file("a", ["b"]), "b.sql": file("b", ["a"]) }, /cycle: .*a\.sql, .*b\.sql/],
  [{ "a.sql": file("a", [], "SELECT 1;\ncommit;") }, /a\.sql: line 7: commit is refused/],
  [{ "a.sql": "CREATE TABLE t ()" }, /is no migration/],
  [{ "a.sql": `SELECT 1;\n${file("a")}` }, /line 1 would never run/],
  [{ "a.sql": file("a").replace(":down", ":dwon") }, /unexpected "migrate:dwon"/],
  [{ "a.sql": Buffer.from(file("a"), "latin1") }, /Save it as UTF-8/],
  [{ "a.ts": "export default 1" }, /Migration\.make/]
])("a bad folder is explained (%#)", (files, message) => expect(read(files)).rejects.toThrow(message))

test("statements are cut only at their own semicolons", () => {
  const statement = FastCheck.constantFrom(
    "SELECT ';', 'it''s;', '\\'",
    'SELECT E\'\\\';\', "a;""b"',
    "DO $x$ BEGIN PERFORM $$;$$; END $x$",
    "SELECT /* ; /* ; */ ; */ a$b$ -- ;'\n, 1",
    "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END",
    "CREATE RULE r AS ON INSERT TO t DO (SELECT 1; SELECT 2)"
  )
  const property = FastCheck.property(FastCheck.array(statement), (texts) => {
    expect(splitStatements(texts.join("; -- ;\n;")).map(({ text }) => text)).toEqual(texts)
  })
  FastCheck.assert(property, { seed: 1 })
})

test("a misspelled option of a script is refused", () => {
  const options = { id: "a", parents: [], up: Effect.void, transactional: false }
  expect(() => Migration.make(options)).toThrow("no option `transactional`")
})
