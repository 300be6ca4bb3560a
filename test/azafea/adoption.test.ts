import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { Database } from "millrace"
import { expect, test } from "vitest"
import activation from "../../handlers/activation/index.ts"
import metrics from "../../handlers/metrics/index.ts"
import ping from "../../handlers/ping/index.ts"
import { applyMigrations } from "../../src/migration/apply.ts"
import { compare } from "../../src/migration/diff/compare.ts"
import { readMigrations } from "../../src/migration/file.ts"
import { millrace, project } from "../support/cli.ts"
import { testDatabase } from "../support/servers.ts"
import { alembic, metricsTables, queues, tables } from "./database.ts"

const latest = alembic("81cf792f49b2", "9214d7c1d7d9", "9d6a1a667f01")

const filled = `${tables};
  INSERT INTO activation_v1 (image, vendor, product, release, created_at) VALUES ('unknown', 'OEM', 'p', '1', now());
  INSERT INTO ping_configuration_v1 (image, vendor, product, created_at) VALUES ('unknown', 'OEM', 'p', now());
  INSERT INTO ping_v1 (config_id, release, count, created_at) VALUES (1, '1', 1, now());`

const asInitdb = `ALTER TABLE activation_v1
  DROP CONSTRAINT latitude_precision_reduced,
  DROP CONSTRAINT longitude_precision_reduced,
  ADD CONSTRAINT ck_activation_v1_latitude_precision_reduced CHECK (latitude = floor(latitude) + 0.5),
  ADD CONSTRAINT ck_activation_v1_longitude_precision_reduced CHECK (longitude = floor(longitude) + 0.5);`

/** Says what was done with each file, and what `make-migration` would then write. */
const migrate = (url: string, handlers: Record<string, { models? }> = { activation, ping }) =>
  Effect.gen(function* () {
    const folders = Object.keys(handlers).map((it) => new URL(`../../handlers/${it}/migrations`, import.meta.url))
    const files = yield* Effect.forEach(folders, (folder) => readMigrations(fileURLToPath(folder)))
    const changes = yield* applyMigrations(files.flat())
    const models = Object.assign({}, ...Object.values(handlers).map((it) => it.models))
    const { up } = yield* compare((yield* Database).server, { models, renames: [], history: [], otherHistories: [] })
    return { verbs: changes.map(({ verb }) => verb), difference: up }
  }).pipe(Effect.provide(Database.layer({ url })), Effect.runPromise)

const rowsOf = (...names: Array<string>) =>
  names.map((name) => `SELECT xmin::text, t::text FROM ${name} t`).join(" UNION ALL ")

test.for([
  ["migrated", `${latest} UPDATE activation_v1 SET longitude = 1.23`, ["alembic_version"]],
  ["made with initdb", asInitdb, []]
] as const)("a database that Azafea %s is adopted with its rows, and matches the models", async ([, ddl, others]) => {
  const db = await testDatabase(filled + ddl)
  const rows = rowsOf("activation_v1", "ping_configuration_v1", "ping_v1", ...others)
  const before = await db.query(rows)
  expect(await migrate(db.url)).toEqual({ verbs: ["Adopted", "Applied", "Adopted"], difference: [] })
  expect(await db.query(rows)).toEqual(before)
})

test("absent tables are created, though alembic_version and the enum remain", async () => {
  const db = await testDatabase(`${tables}; ${latest} DROP TABLE activation_v1, ping_v1, ping_configuration_v1`)
  const before = await db.query(rowsOf("alembic_version"))
  expect(await migrate(db.url)).toEqual({ verbs: ["Applied", "Applied", "Applied"], difference: [] })
  expect(await db.query(rowsOf("alembic_version"))).toEqual(before)
})

test.for([
  ["an older activation revision", alembic("0123456789ab", "9214d7c1d7d9"), "81cf792f49b2"],
  ["an older ping revision", alembic("81cf792f49b2", "0123456789ab"), "9214d7c1d7d9"],
  ["older activation columns", "ALTER TABLE activation_v1 DROP image_arch", "81cf792f49b2"],
  ["half of the ping tables", "DROP TABLE ping_v1", "9214d7c1d7d9"]
])("a database with %s is refused with what to do", async ([, ddl, revision]) => {
  const db = await testDatabase(filled + ddl)
  await expect(migrate(db.url)).rejects.toThrow(new RegExp(`${revision}.*azafea migratedb`))
})

test.for([
  ["are created", latest, "Applied"],
  ["that Azafea migrated are adopted", metricsTables + latest, "Adopted"]
])("metrics tables %s, and match the models", async ([, ddl, verb]) => {
  const db = await testDatabase(ddl)
  expect(await migrate(db.url, { metrics })).toEqual({ verbs: [verb], difference: [] })
})

test("metrics tables at an older revision, or that lack a part, are refused with what to do", async () => {
  const db = await testDatabase(metricsTables + alembic("81cf792f49b2", "63f2d8b9636e"))
  await expect(migrate(db.url, { metrics })).rejects.toThrow(/not 9d6a1a667f01.*azafea migratedb/)
  await db.query("DROP TABLE alembic_version, channel_v3 CASCADE; ALTER TABLE daily_users_v3 DROP count")
  await expect(migrate(db.url, { metrics })).rejects.toThrow(/: channel_v3, daily_users_v3\. .*azafea migratedb/)
})

test("migratedb names the adopted vendors that the table in use would spell otherwise, and the fix", async () => {
  const db = await testDatabase(`${tables}; ${metricsTables}; ${latest}
    INSERT INTO activation_v1 (image, vendor, product, release, created_at)
      SELECT '', unnest('{ASUS, ASUS, Acer, Quillon}'::text[]), '', '', now();
    INSERT INTO ping_configuration_v1 (image, vendor, product, created_at) VALUES ('', 'Acer', '', now());
    INSERT INTO checkpoint_blocked_daily VALUES (DEFAULT, '', '2024-03-01', 1, 'quillon', '', '', '', '')`)
  const cwd = project({
    "millrace.toml": queues({ a: "activation.v1", again: "activation.v1", p: "ping.v1", m: "metrics.v3" }),
    "vendors.py": 'MAPPING = {\n    "asus": "ASUS",\n    "quillon": "Quillon",\n}\n'
  })
  const warnings = async (env = {}) => {
    const command = millrace(["migratedb"], { cwd, env: { DATABASE_URL: db.url, ...env } })
    expect((await command.exited).code, command.output()).toBe(0)
    return command.output().match(/\w+ holds vendors.*/g) ?? []
  }
  expect(await warnings()).toEqual([
    expect.stringMatching(
      /^activation_v1 .*: "ASUS" as "Asus"\. .*set MILLRACE_VENDORS_FILE.*millrace a normalize-vendors/
    )
  ])
  // Only metrics is adopted again.
  await db.query("DELETE FROM millrace.migrations WHERE id LIKE 'metrics%'; UPDATE activation_v1 SET vendor = 'asus'")
  expect(await warnings({ MILLRACE_VENDORS_FILE: "vendors.py" })).toEqual([
    expect.stringMatching(
      /^checkpoint_blocked_daily .*: "quillon" as "Quillon"\. .*check that vendors.py .*millrace m norm/
    )
  ])
})
