import { integer, pgTable } from "drizzle-orm/pg-core"
import { Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { pipeline } from "../support/pipeline.ts"

const items = pgTable("items", { n: integer().notNull() })
const handler = Handler.make({ payload: Payload.json(Schema.Number), process: (n) => Tx.add(items, { n }) })

test.for([
  ["off", "on"],
  ["remote_write", "on"],
  ["remote_apply", "remote_apply"]
])("where synchronous_commit is %s, records are committed with %s", async ([given, used]) => {
  const p = await pipeline(
    "CREATE TABLE items (n int NOT NULL, used text DEFAULT current_setting('synchronous_commit'))"
  )
  await p.db.query(`ALTER DATABASE ${p.db.config.database} SET synchronous_commit = ${given}`)
  await p.run(handler, [1])
  expect(await p.db.query("TABLE items")).toEqual([{ n: 1, used }])
})
