import { doublePrecision, index, pgTable, text, timestamp } from "drizzle-orm/pg-core"
import { expect, test } from "vitest"
import { makeTicks } from "../../../src/cron/ticks.ts"
import { queueKeys } from "../../../src/redis/keys.ts"
import { range } from "../../support/pipeline.ts"
import { openSession } from "../../support/servers.ts"
import { until } from "../../support/wait.ts"
import { followRecipe } from "./recipe.ts"

const DAY_MS = 86_400_000
const inDays = (days: number) => new Date(Date.now() + days * DAY_MS).toISOString()
const reading = (days: number) => ({ device: `${days}`, at: inDays(days), value: 1 })
const partitionOf = (at: string) => `readings_${at.slice(0, 10).replaceAll("-", "")}`

const setUp = async () => {
  const r = await followRecipe("partitions")
  const partitions = async () =>
    (await r.db.query("SELECT relid::text FROM pg_partition_tree('readings') WHERE isleaf ORDER BY 1")).map(
      ({ relid }) => relid
    )
  /** Leaves the partitions as a tick did that many days ago, by the page's own function with its date put back. */
  const lastRotated = async (daysAgo: number) => {
    const [{ source }] = await r.db.query("SELECT pg_get_functiondef('rotate_readings'::regproc) AS source")
    const earlier = source.replaceAll("current_date", `(current_date - ${daysAgo})`)
    await r.db.query(`DROP TABLE ${await partitions()}; ${earlier}; SELECT rotate_readings(); ${source}`)
  }
  const devices = async () => (await r.db.query("SELECT device FROM readings ORDER BY at")).map(({ device }) => device)
  return { ...r, partitions, lastRotated, devices }
}

test("before any tick, readings go to their UTC day, and those outside the kept days are dead letters", async () => {
  const r = await setUp()
  const today = inDays(0).slice(0, 10)
  const edges = ["00:00:00Z", "00:59:59.999999+01:00"].map((time) => ({
    device: time,
    at: `${today}T${time}`,
    value: 1
  }))
  const kept = [reading(-29.99), reading(0.99), ...edges]
  // From a session in another zone, and as a role that may do nothing else.
  await r.db.query(`DROP TABLE ${(await r.partitions()).slice(-9)}`)
  await r.db.query("SET LOCAL timezone = 'Pacific/Kiritimati'; SET LOCAL ROLE pg_monitor; SELECT rotate_readings()")
  await r.push([reading(-30.01), ...kept, reading(400)], "readings")
  r.work("readings")
  await r.settled()

  expect(await r.db.query("SELECT device, tableoid::regclass::text AS partition FROM readings")).toEqual(
    expect.arrayContaining(
      kept.map(({ device, at }) => ({ device, partition: partitionOf(new Date(at).toISOString()) }))
    )
  )
  expect(await r.reasons("readings")).toEqual(range(2).map(() => expect.stringContaining("outside the days")))
})

test("after ten days with no tick, readings are held until the latest tick makes their day and drops the old ones", async () => {
  const r = await setUp()
  await r.lastRotated(10)
  await r.db.query("INSERT INTO readings VALUES ('expired', $1, 1), ('kept', $2, 1)", [inDays(-33), inDays(-30)])
  await r.push([reading(0)], "readings")
  r.work("readings")
  await until(() => r.logs.some((line) => line.includes("Create the partition")))

  const { cron, timezone } = r.queues.rotation
  const done = Date.now() - 10 * DAY_MS
  await r.redis.client.hset(queueKeys(r.queues.rotation, false).cron, { schedule: makeTicks(cron, timezone).id, done })
  r.work("rotation")
  await until(async () => (await r.partitions()).includes(partitionOf(inDays(0))))
  await r.settled()

  expect(await r.devices()).toEqual(["kept", "0"])
  const days = await r.partitions()
  expect([days.length, days.includes(partitionOf(inDays(6)))]).toEqual([39, true])
  expect([await r.reasons("readings"), await r.reasons("rotation")]).toEqual([[], []])
})

test("a long report puts off the drop but not the new days, and no tick's time can drop a kept day", async () => {
  const r = await setUp()
  await r.lastRotated(3)
  await r.db.query("INSERT INTO readings VALUES ('expired', $1, 1)", [inDays(-33)])
  const report = await openSession(r.db)
  await report.query("BEGIN; SELECT count(*) FROM readings")
  r.work("rotation", { cron: undefined })
  r.work("readings")
  await r.push([{ at: inDays(0) }], "rotation")
  await r.push([reading(0)], "readings")
  await r.settled()
  expect(r.logs).toContainEqual(expect.stringContaining("its old days stay"))
  expect(await r.partitions()).toContain(partitionOf(inDays(6)))
  expect(await r.devices()).toEqual(["expired", "0"])

  await report.query("COMMIT")
  await r.push([{ at: inDays(400) }, { at: inDays(-400) }], "rotation")
  await r.settled()
  expect(await r.devices()).toEqual(["0"])
  expect(await r.partitions()).toHaveLength(39)
})

test("make-migration leaves the partitions alone, and its changes reach them and the days to come", async () => {
  const r = await setUp()
  expect(await r.makeMigration("readings")).toBeUndefined()
  await r.lastRotated(3)
  const readings = pgTable(
    "readings",
    {
      device: text().notNull(),
      at: timestamp({ withTimezone: true }).notNull(),
      value: doublePrecision().notNull(),
      unit: text()
    },
    (it) => [index("readings_device_at").on(it.device, it.at), index("readings_unit").on(it.unit)]
  )
  await r.makeMigration("readings", { readings })
  await r.migrate()
  await r.db.query("SELECT rotate_readings()")
  expect(await r.db.query("SELECT FROM pg_partition_tree('readings_unit') WHERE isleaf")).toHaveLength(39)
  expect(await r.makeMigration("readings", { readings })).toBeUndefined()
})
