import * as Command from "@effect/cli/Command"
import * as NodeContext from "@effect/platform-node/NodeContext"
import * as Effect from "effect/Effect"
import { Database } from "millrace"
import { beforeEach, expect, test, vi } from "vitest"
import activation from "../../handlers/activation/commands.ts"
import ping from "../../handlers/ping/commands.ts"
import { testDatabase } from "../support/servers.ts"
import { IMAGE, tables } from "./database.ts"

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
