import { SqlClient } from "@effect/sql"
import { date, integer, pgEnum, pgTable, serial, text } from "drizzle-orm/pg-core"
import { Data, Effect, Schedule, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { readStatus } from "../../src/source/operate/status.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { testDatabase } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const mood = pgEnum("mood", ["calm"])
const items = pgTable("items", { id: serial().primaryKey(), n: integer(), note: text(), day: date(), mood: mood() })
const ddl = `
  CREATE TYPE mood AS ENUM ('calm');
  CREATE TABLE items (id serial, n int, note text, day date DEFAULT current_date, mood mood) PARTITION BY RANGE (day);
  CREATE TABLE current_items PARTITION OF items FOR VALUES FROM ('2000-01-01') TO (MAXVALUE);
  CREATE UNIQUE INDEX once ON items (n, day);
  CREATE SCHEMA prices;
  CREATE TABLE prices.rates AS SELECT 1 AS rate;
  CREATE MATERIALIZED VIEW best AS TABLE prices.rates;
  CREATE FUNCTION twice(n int) RETURNS int LANGUAGE sql AS 'SELECT 2 * n'`

const sql = (text: string, ...values: Array<string | number>) =>
  Effect.flatMap(SqlClient.SqlClient, (client) => client.unsafe(text, values))
const add = (n: number) => Tx.add(items, { n, note: "a note", mood: "calm" })
const after = (query: string) => (n: number) => Effect.zipRight(sql(query), add(n))
const insert = (n: number) => sql("INSERT INTO items (n, note) VALUES ($1, $2)", n, "a note")
class NoRate extends Data.TaggedError("NoRate") {}

const alter = (what: string, from: string, to: string) => [`ALTER ${what} ${from}`, `ALTER ${what} ${to}`] as const
const trigger = (body: string) =>
  [
    `CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN ${body}; RETURN NEW; END $$;
     CREATE TRIGGER audit AFTER INSERT ON items FOR EACH ROW EXECUTE FUNCTION audit()`,
    "DROP FUNCTION audit CASCADE"
  ] as const
const renamedTable = ["ALTER TABLE prices.rates RENAME TO old", "ALTER TABLE prices.old RENAME TO rates"] as const
const retyped = alter("TABLE items ALTER note TYPE", "int USING 0", "text")
const spentSerial = ["SELECT setval('items_id_seq', 2147483640)", "ALTER SEQUENCE items_id_seq RESTART"] as const
const readRates = sql("TABLE prices.rates")

const faults: Array<
  [string, (n: number) => Effect.Effect<unknown, unknown, unknown>, string, string, RegExp, object?]
> = [
  ["a serial that has run out", add, ...spentSerial, /maximum value.*bigint/],
  ["a serial that runs out under Tx.create", (n) => Tx.create(items, { n }), ...spentSerial, /maximum value.*bigint/],
  [
    "an int column that its sequence has outgrown",
    add,
    "ALTER SEQUENCE items_id_seq AS bigint RESTART 2147483600",
    "ALTER TABLE items ALTER id TYPE bigint",
    /out of range.*widen/
  ],
  [
    "a missing partition for today",
    add,
    "DROP TABLE current_items",
    "CREATE TABLE others PARTITION OF items DEFAULT",
    /no partition.*Create the partition/
  ],
  ["a renamed table", after("TABLE prices.rates"), ...renamedTable, /"prices.rates" does not exist.*migratedb/],
  [
    "a renamed column",
    after("SELECT rate FROM prices.rates"),
    ...alter("TABLE prices.rates RENAME", "rate TO old", "old TO rate"),
    /"rate" does not exist.*migratedb/
  ],
  [
    "a renamed function",
    after("SELECT twice(1)"),
    ...alter("FUNCTION", "twice RENAME TO old", "old RENAME TO twice"),
    /twice.*migratedb/
  ],
  [
    "a renamed type",
    after("SELECT 'calm'::mood"),
    ...alter("TYPE", "mood RENAME TO old", "old RENAME TO mood"),
    /"mood".*migratedb/
  ],
  [
    "a renamed schema",
    after("TABLE prices.rates"),
    ...alter("SCHEMA", "prices RENAME TO old", "old RENAME TO prices"),
    /prices.*migratedb/
  ],
  [
    "a renamed enum label",
    add,
    ...alter("TYPE mood RENAME VALUE", "'calm' TO 'old'", "'old' TO 'calm'"),
    /"calm".*migratedb/
  ],
  ["a missing extension", after("SELECT 'a'::citext"), "SELECT", "CREATE DOMAIN citext AS text", /citext.*extension/],
  [
    "an upsert's missing index",
    (n) => Tx.upsert(items, { n, day: "2020-01-01" }, { target: [items.n, items.day], set: { note: "again" } }),
    "DROP INDEX once",
    "CREATE UNIQUE INDEX ON items (n, day)",
    /ON CONFLICT.*unique index/
  ],
  ["a trigger that raises for all", add, ...trigger("RAISE 'closed'"), /closed.*trigger/],
  ["a trigger whose table is gone", add, ...trigger("INSERT INTO log VALUES (1)"), /"log" does not exist/],
  ["a trigger that divides by zero", add, ...trigger("PERFORM 1 / 0"), /division by zero/],
  [
    "a new NOT NULL column",
    insert,
    ...alter("TABLE items", "ADD extra int NOT NULL", "DROP extra"),
    /"extra".*default/
  ],
  [
    "a column that became NOT NULL",
    (n) => Tx.add(items, { n }),
    ...alter("TABLE items ALTER note", "SET NOT NULL", "DROP NOT NULL"),
    /NOT NULL, and not so in its model/
  ],
  ["a column whose type changed", add, ...retyped, /is integer, and text in its model/],
  ["a column whose type changed under raw SQL", insert, ...retyped, /invalid input.*type has changed/],
  [
    "a view that was never refreshed",
    after("TABLE best"),
    ...(["REFRESH MATERIALIZED VIEW best WITH NO DATA", "REFRESH MATERIALIZED VIEW best"] as const),
    /not been populated.*REFRESH/
  ],
  [
    "a published table with no replica identity",
    after("UPDATE prices.rates SET rate = 1"),
    "CREATE PUBLICATION feed FOR TABLE prices.rates",
    "ALTER TABLE prices.rates REPLICA IDENTITY FULL",
    /replica identity.*ALTER TABLE/
  ],
  [
    "a renamed table under redeliver",
    after("TABLE prices.rates"),
    ...renamedTable,
    /does not exist/,
    { redeliver: { schedule: Schedule.once } }
  ],
  [
    "a renamed table whose error the handler replaces",
    (n) =>
      Effect.zipRight(
        Effect.mapError(readRates, () => new NoRate()),
        add(n)
      ),
    ...renamedTable,
    /does not exist/
  ],
  [
    "a renamed table whose error the handler replaces outside a savepoint",
    (n) =>
      Effect.flatMap(SqlClient.SqlClient, (client) => client.withTransaction(readRates)).pipe(
        Effect.mapError(() => new NoRate()),
        Effect.zipRight(add(n))
      ),
    ...renamedTable,
    /does not exist/
  ]
]

const holdsAndDrains = async (p, process, mend: string, cause: RegExp, options = {}) => {
  await p.push(range(120))
  p.start(Handler.make({ payload: Payload.json(Schema.Number), process, ...options }), { batchSize: 50 })
  const status = () => Effect.runPromise(readStatus(p.redis.client, { name: "q" }))
  await until(async () => (await status()).state === "held")
  expect((await status()).cause).toMatch(cause)
  await p.db.query(mend)
  await p.drained()
  expect(await p.dead()).toEqual([])
  expect((await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)).toEqual(range(120))
}

test.each(faults)("%s holds the queue until it is mended", async (_, process, fault, mend, cause, options) => {
  await holdsAndDrains(await pipeline(`${ddl}; ${fault}`), process, mend, cause, options)
})

test("row security with no policy holds the queue until there is one", async () => {
  const db = await testDatabase(`${ddl}; ALTER TABLE items ENABLE ROW LEVEL SECURITY`)
  const role = `writer_${db.config.database}`
  await db.query(`CREATE ROLE ${role}; GRANT ALL ON items, items_id_seq TO ${role}`)
  const asWriter = (n: number) => Effect.all([sql(`SET LOCAL ROLE ${role}`), insert(n), sql("RESET ROLE")])
  const mend = "CREATE POLICY anything ON items USING (true)"
  await holdsAndDrains(await pipeline(undefined, { db }), asWriter, mend, /row-level security.*policy/)
})
