import { readFileSync } from "node:fs"
import { makeTestDatabase, testHandler, testPage } from "millrace/testing"
import { expect, inject, onTestFinished, test } from "vitest"
import fleet from "../../handlers/fleet/index.ts"
import { elementsOf, textOf } from "../support/html.ts"

const migration = readFileSync(
  new URL("../../handlers/fleet/migrations/0001_create_fleet.sql", import.meta.url),
  "utf8"
)
const [boiler, unknown] = ["123e4567-e89b-12d3-a456-426614174000", "00000000-0000-4000-8000-000000000000"]

test("the fleet handler stores a known device's readings, and its pages show them", async () => {
  const { user, password, host, port, database: name } = inject("postgres")
  const server = `postgresql://${user}:${password}@${host}:${port}/${name}`
  const database = await makeTestDatabase({ server, setup: migration.split("-- migrate:down")[0] })
  onTestFinished(database.drop)
  const stage = { database, createModels: false }
  expect((await testPage(fleet, "/latest", stage)).body).toContain("No device is active")

  await database.query(`
    INSERT INTO sites (name) VALUES ('Cellar');
    INSERT INTO devices (id, name, site_id) VALUES ('${boiler}', '<Boiler>', 1);
    INSERT INTO devices (name, active) VALUES ('Spare', true), ('Retired', false)`)
  const records = [
    { device: boiler, celsius: 61.5, at: "2026-01-02T00:00:00Z" },
    { device: unknown, celsius: 1, at: "2026-01-02T00:00:00Z" },
    { device: boiler, celsius: 900, at: "2026-01-03T00:00:00Z" },
    { device: boiler, celsius: 58.25, at: "2026-01-01T00:00:00Z" }
  ]
  expect((await testHandler(fleet, records, stage)).deadLetters).toMatchObject([
    { index: 1, reason: { message: expect.stringContaining("foreign key") } },
    { index: 2, reason: { path: ["celsius"] } }
  ])

  const { body } = await testPage(fleet, "/latest", stage)
  expect(textOf(body)).toMatch(/<Boiler>\s*Cellar\s*61\.5\s*2026-01-0.*Spare\s*never/)
  expect(body).not.toContain("Retired")
  const link = elementsOf(body, "a").find(({ text }) => text === "JSON")
  const history = await testPage(fleet, link.href, stage)
  expect(JSON.parse(history.body)).toMatchObject([{ celsius: 61.5 }, { celsius: 58.25 }])
  expect((await testPage(fleet, "/devices/boiler/readings", stage)).status).toBe(404)
})
