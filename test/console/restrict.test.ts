import { integer, pgTable } from "drizzle-orm/pg-core"
import { expect, test } from "vitest"
import { openForms } from "./form-site.ts"

// PostgreSQL 18 gives this refusal another code than older versions do.
test("a row that ON DELETE RESTRICT keeps is not deleted, and the page names the key", async () => {
  const ddl = `CREATE TABLE notes (id int PRIMARY KEY); INSERT INTO notes VALUES (1);
    CREATE TABLE pins (note int CONSTRAINT pinned REFERENCES notes ON DELETE RESTRICT); INSERT INTO pins VALUES (1)`
  const c = await openForms(ddl, { notes: pgTable("notes", { id: integer().primaryKey() }) })
  const answer = await c.send("/data/notes/rows/1/delete")
  expect(answer.status).toBe(409)
  expect(answer.text).toContain('Rows of "pins" still refer to it. Their foreign key is "pinned"')
})
