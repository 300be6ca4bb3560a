import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { Effect, Layer, Logger } from "effect"
import { makeTestDatabase } from "millrace/testing"
import { type BrowserContextOptions, chromium } from "playwright-core"
import { expect, inject, onTestFinished } from "vitest"
import fleet from "../../handlers/fleet/index.ts"
import { loadConfig } from "../../src/config/load.ts"
import { serveConsole } from "../../src/console/open.ts"
import { startRedis } from "../../src/embedded/redis.ts"
import { runQueues } from "../../src/processor/run-queues.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { databaseLayer } from "../../src/transaction/database.ts"
import { chromiumEnvironment, locateChromium } from "../support/browser.ts"

export const PASSWORD = "hunter2"

const inFleet = (name: string) => fileURLToPath(new URL(`../../handlers/fleet/${name}`, import.meta.url))

const held = <A>(open: () => Promise<A>, close: (it: A) => unknown) =>
  Effect.acquireRelease(Effect.promise(open), (it) => Effect.promise(async () => close(it)))

const fleetDatabase = (rows: string) => {
  const { user, password, host, port, database } = inject("postgres")
  const [tables] = readFileSync(inFleet("migrations/0001_create_fleet.sql"), "utf8").split("-- migrate:down")
  const server = `postgresql://${user}:${password}@${host}:${port}/${database}`
  return held(
    () => makeTestDatabase({ server, setup: tables + rows }),
    (it) => it.drop()
  )
}

const configOf = (toml: string) => {
  const folder = mkdtempSync(join(tmpdir(), "millrace-browser-"))
  writeFileSync(join(folder, "millrace.toml"), toml)
  return Effect.ensuring(
    loadConfig(join(folder, "millrace.toml"), {}),
    Effect.sync(() => rmSync(folder, { recursive: true }))
  )
}

/** Chromium, and a console and a worker for the fleet handler on the queue "readings". `rows` is SQL. */
export const browserSite = (rows: string) =>
  Effect.gen(function* () {
    const executablePath = yield* locateChromium
    const launch = held(
      () => chromium.launch({ executablePath, env: chromiumEnvironment(executablePath) }),
      (it) => it.close()
    )
    const [db, server] = yield* Effect.all([fleetDatabase(rows), startRedis({ settings: { appendfsync: "no" } })])
    const config = yield* configOf(`
      redis.url = "${server.url}"
      postgresql.url = "${db.url}"
      console = { port = 0, password = "${PASSWORD}" }
      queues.readings.handler = "fleet"`)
    // No migrations lie beside this file, so none is pending.
    const handlers = [{ queue: config.queues[0], handler: fleet, file: fileURLToPath(import.meta.url) }]
    yield* Effect.forkScoped(runQueues(config, handlers, { draining: Effect.unsafeMakeLatch() }))
    const database = yield* Layer.build(databaseLayer(config.postgresql))
    const { url } = yield* Effect.provide(serveConsole(config, handlers), database)
    const [redis, browser] = yield* Effect.all([openRedis(config.redis), launch])

    /** A tab with no cookies. A script error or a breach of the Content-Security-Policy fails the test. */
    const newTab = async (options: BrowserContextOptions = {}) => {
      const context = await browser.newContext({ baseURL: url, ...options })
      context.setDefaultTimeout(60_000)
      const complaints: Array<string> = []
      context.on("weberror", (it) => complaints.push(String(it.error())))
      // Chromium also logs the status of a refused form.
      context.on("console", (it) => /status of 4(01|22)/.test(it.text()) || complaints.push(it.text()))
      onTestFinished(async () => {
        await context.close()
        expect(complaints).toEqual([])
      })
      return context.newPage()
    }

    /** Signs in on the way to this address. */
    const open = async (address: string, options?: BrowserContextOptions) => {
      const page = await newTab(options)
      await page.goto(address)
      await page.getByLabel("User").fill("admin")
      await page.getByLabel("Password").fill(PASSWORD)
      await page.getByRole("button", { name: "Sign in" }).click()
      await page.waitForURL(address)
      return page
    }
    return { db, redis, newTab, open }
  }).pipe(Effect.provide(Logger.remove(Logger.defaultLogger)))
