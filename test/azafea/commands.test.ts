import * as Command from "@effect/cli/Command"
import * as NodeContext from "@effect/platform-node/NodeContext"
import * as Effect from "effect/Effect"
import { Database } from "millrace"
import { beforeEach, expect, test, vi } from "vitest"
import activation from "../../handlers/activation/commands.ts"
import metrics from "../../handlers/metrics/commands.ts"
import ping from "../../handlers/ping/commands.ts"
import { writeGVariant } from "../../harness/gvariant.ts"
import { aggregate } from "../../harness/metrics.ts"
import { testDatabase } from "../support/servers.ts"
import { IMAGE, metricsTables, tables } from "./database.ts"
import { APP_USAGE, CRASH, ENABLED, IGNORED, storedRows, UNKNOWN } from "./metrics-requests.ts"

beforeEach(() => {
  const log = vi.spyOn(console, "log").mockImplementation(() => {})
  return () => log.mockRestore()
})

const run = (commands, url: string, ...args: Array<string>) =>
  Command.run(Command.withSubcommands(Command.make("queue"), commands), { name: "", version: "" })([
    "",
    "",
    ...args
  ]).pipe(Effect.provide([Database.layer({ url }), NodeContext.layer]), Effect.runPromise)

const activations = (rows: string) => `${tables};
  INSERT INTO activation_v1 (image, vendor, product, release, created_at) SELECT *, '', '', now() FROM (VALUES ${rows}) v`

test("normalize-vendors renames the vendors of activations", async () => {
  const db = await testDatabase(activations("('', 'ACER INC.'), ('', 'Quillon'), ('', 'OEM')"))
  await run(activation, db.url, "normalize-vendors", "--chunk-size", "2")
  const rows = await db.query("SELECT vendor FROM activation_v1 ORDER BY id")
  expect(rows.map(({ vendor }) => vendor)).toEqual(["Acer", "Quillon", "unknown"])
})

test.for(["1", "5000"])("normalize-vendors merges equal configurations, %s at a time", async (size) => {
  const db = await testDatabase(`${tables};
    INSERT INTO ping_configuration_v1 (vendor, product, image, created_at) SELECT *, '', now() FROM (VALUES
      ('acer inc.', 'a'), ('ACER', 'a'), ('Acer', 'a'), ('acer inc.', 'b'), ('ACER', 'b'), ('Quillon', 'a')) v;
    INSERT INTO ping_v1 (config_id, release, count, created_at) SELECT id, '', id, now() FROM ping_configuration_v1`)
  await run(ping, db.url, "normalize-vendors", "--chunk-size", size)
  expect(
    await db.query(`SELECT c.id, vendor, array_agg(count ORDER BY count) AS pings
      FROM ping_configuration_v1 c LEFT JOIN ping_v1 ON config_id = c.id GROUP BY c.id ORDER BY c.id`)
  ).toEqual([
    { id: 3, vendor: "Acer", pings: [1, 2, 3] },
    { id: 4, vendor: "Acer", pings: [4, 5] },
    { id: 6, vendor: "Quillon", pings: [6] }
  ])
})

test("parse-old-images fills every row that it can, and then fails with the ids that it cannot", async () => {
  const db = await testDatabase(activations(`('${IMAGE}', ''), ('bad', ''), ('unknown', ''), ('${IMAGE}', '')`))
  await expect(run(activation, db.url, "parse-old-images", "--chunk-size", "1")).rejects.toThrow('1, such as "bad"')
  const filled = { image_branch: "eos5.1", image_timestamp: new Date("2023-09-07T08:15:30Z") }
  const empty = { image_branch: null, image_timestamp: null }
  expect(await db.query("SELECT * FROM activation_v1 ORDER BY id")).toMatchObject([filled, empty, empty, filled])
})

const withChannels = `${metricsTables};
  INSERT INTO channel_v3 (image_id, site, dual_boot, live) VALUES ('${IMAGE}', '{}', false, false), ('unknown', '{}', false, false);`

test("parse-old-images and normalize-vendors work on the metrics tables too", async () => {
  const db = await testDatabase(`${withChannels}
    INSERT INTO checkpoint_blocked_monthly VALUES (DEFAULT, '', '2024-03-01', 1, 'ACER', '', '', '', '')`)
  await run(metrics, db.url, "parse-old-images")
  await run(metrics, db.url, "normalize-vendors")
  expect(await storedRows(db)).toMatchObject({
    channel_v3: [{ image_branch: "eos5.1", image_timestamp: "2023-09-07T08:15:30" }, { image_branch: null }],
    checkpoint_blocked_monthly: [{ vendor: "Acer" }]
  })
})

const AT = "2024-03-09T15:59:00.123456+00:00"

/** The same events in both of the tables whose names start so. Each one's `os_version` or `count` tells it. */
const keptEvents = async (kind: "unknown" | "invalid") => {
  const db = await testDatabase(withChannels)
  const [column, error] = kind === "invalid" ? [", error", ", 'old'"] : ["", ""]
  const singulars = {
    good: [ENABLED, writeGVariant("mv", [["b", true]])],
    mistyped: [ENABLED, writeGVariant("mv", [["y", 1]])],
    unstorable: [CRASH, writeGVariant("mv", [["a{sv}", [["a", ["d", Number.NaN]]]]])],
    damaged: [ENABLED, Buffer.of(1)],
    unknown: [UNKNOWN, Buffer.alloc(0)],
    ignored: [IGNORED, Buffer.of(1)]
  }
  for (const [name, values] of Object.entries(singulars)) {
    await db.query(
      `INSERT INTO ${kind}_singular_event_v3 (event_id, payload_data, os_version, occured_at, channel_id${column})
       VALUES ($1, $2, '${name}', '${AT}', 2${error})`,
      values
    )
  }
  for (const [count, uuid, period] of [
    [1, APP_USAGE, "2024-03"],
    [2, APP_USAGE, "?"],
    [3, UNKNOWN, ""],
    [4, IGNORED, ""]
  ]) {
    await db.query(
      `INSERT INTO ${kind}_aggregate_event_v3 (event_id, payload_data, os_version, period_start, count${column})
       VALUES ($1, $2, '', '1970-01-01', ${count}${error})`,
      [uuid, writeGVariant("(ayssumv)", aggregate(uuid, period, count, ["s", "app"]))]
    )
  }
  const places = async () => {
    const { channel_v3: _, ...events } = await storedRows(db)
    return Object.fromEntries(
      Object.entries(events).map(([table, rows]) => [table, rows.map((it) => it.count ?? it.os_version)])
    )
  }
  return { db, places }
}

test("replay-unknown moves the singular events that are now known, and aggregates only if asked", async () => {
  const { db, places } = await keptEvents("unknown")
  await run(metrics, db.url, "replay-unknown", "--chunk-size", "2")
  const singulars = {
    parental_controls_enabled_v3: ["good"],
    invalid_singular_event_v3: ["mistyped", "unstorable"],
    unknown_singular_event_v3: ["damaged", "unknown"]
  }
  expect(await places()).toEqual({ ...singulars, unknown_aggregate_event_v3: [1, 2, 3] })
  await run(metrics, db.url, "replay-unknown", "--aggregates")
  expect(await places()).toEqual({
    ...singulars,
    daily_app_usage_v3: [1],
    invalid_aggregate_event_v3: [2],
    unknown_aggregate_event_v3: [3]
  })
  expect(await storedRows(db)).toMatchObject({
    parental_controls_enabled_v3: [{ enabled: true, occured_at: AT, channel_id: 2 }],
    invalid_singular_event_v3: [{ payload_data: "\\x01007900", error: expect.stringContaining("got y") }, {}],
    daily_app_usage_v3: [{ app_id: "app", period_start: "2024-03-01", channel_id: null }]
  })
})

test("replay-invalid moves the singular events that can now be read, and fails if it has left aggregates out", async () => {
  const { db, places } = await keptEvents("invalid")
  await expect(run(metrics, db.url, "replay-invalid", "--chunk-size", "2")).rejects.toThrow(/: 4\. .*--aggregates/)
  const singulars = {
    parental_controls_enabled_v3: ["good"],
    invalid_singular_event_v3: ["mistyped", "unstorable", "damaged"],
    unknown_singular_event_v3: ["unknown"]
  }
  expect(await places()).toEqual({ ...singulars, invalid_aggregate_event_v3: [1, 2, 3, 4] })
  await run(metrics, db.url, "replay-invalid", "--aggregates")
  expect(await places()).toEqual({
    ...singulars,
    daily_app_usage_v3: [1],
    invalid_aggregate_event_v3: [2],
    unknown_aggregate_event_v3: [3]
  })
  await db.query("DELETE FROM invalid_aggregate_event_v3")
  await run(metrics, db.url, "replay-invalid")
})
