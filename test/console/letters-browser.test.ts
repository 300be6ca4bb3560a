import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import type { Locator, Page } from "playwright-core"
import { expect, test } from "vitest"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { browserSite } from "./browser-site.ts"

const CHECKS = [
  "subscription_line_items_quantity_must_be_positive",
  "subscription_line_items_quantity_must_be_below_limit"
]
const items = pgTable("subscription_line_items", { n: integer() })
const site = browserSite({
  setup: `CREATE TABLE subscription_line_items
    (n int CONSTRAINT ${CHECKS[0]} CHECK (n > 0) CONSTRAINT ${CHECKS[1]} CHECK (n < 100))`,
  handlers: {
    items: Handler.make({ models: { items }, payload: Payload.json(Schema.Int), process: (n) => Tx.add(items, { n }) }),
    calls: Handler.make({
      payload: Payload.text,
      process: (call) => (call === "ok" ? Effect.void : Effect.fail(new Error(`answered ${call.slice(0, 3)}`)))
    })
  }
})

const bury = async (queue: string, records: ReadonlyArray<string>) => {
  await site.redis.lpush(queue, ...records)
  await until(async () => (await site.redis.llen(`errors-${queue}`)) === records.length)
}

/** The first click reaches the console, but the second is made before its answer is back. */
const doubleClick = async (page: Page, button: Locator) => {
  const link = await page.context().newCDPSession(page)
  const slowBy = (latency: number) =>
    link.send("Network.emulateNetworkConditions", {
      offline: false,
      latency,
      downloadThroughput: -1,
      uploadThroughput: -1
    })
  await link.send("Network.enable")
  await button.scrollIntoViewIfNeeded()
  const { x, y } = await button.boundingBox()
  const posts: Array<string> = []
  page.on("request", (request) => request.method() === "POST" && posts.push(request.url()))
  await slowBy(800)
  // Playwright's own click waits while a navigation is pending.
  const click = async () => {
    for (const type of ["mousePressed", "mouseReleased"] as const) {
      await link.send("Input.dispatchMouseEvent", { type, x: x + 8, y: y + 8, button: "left", clickCount: 1 })
    }
  }
  await Promise.all([
    page.waitForEvent("load"),
    (async () => {
      await Promise.all([page.waitForRequest((request) => request.method() === "POST"), click()])
      await click()
    })()
  ])
  await slowBy(0)
  expect(posts).toHaveLength(2)
}

test("a double click on Drop or Replay takes one message's dead letters once, and says so once", async () => {
  const calls = (status: number, count: number) => range(count).map((n) => `${status} call ${n}`)
  await bury("calls", [...calls(503, 10), ...calls(404, 5), ...calls(500, 2)])
  // Without scripts, nothing but the server stands in a second click's way.
  const page = await site.open("/dead-letters/calls", { javaScriptEnabled: false })
  const notices = () => page.locator(".notice:visible").allInnerTexts()
  const dead = () => site.redis.lrange("errors-calls", 0, -1)

  await page.getByRole("button", { name: /^Replay group/ }).click()
  await page.waitForURL(/replay/)
  expect(await page.locator("main").innerText()).toMatch(/Replay 17 .*10\s+\D*answered 503.*5\s+\D*answered 404/s)
  await page.getByRole("link", { name: "Cancel" }).click()

  await page.getByRole("button", { name: /^Drop 5: .*404/ }).click()
  await doubleClick(page, page.getByRole("button", { name: "Drop 5 dead letters" }))
  expect(await notices()).toEqual([expect.stringContaining("Dropped 5 dead letters.")])
  expect((await dead()).sort()).toEqual([...calls(500, 2), ...calls(503, 10)])

  // They fail again at once, so a second replay would find them there.
  await doubleClick(page, page.getByRole("button", { name: /^Replay 10: .*503/ }))
  expect(await notices()).toEqual([expect.stringContaining("Replayed 10 dead letters.")])
  await until(async () => (await dead()).length === 12)
  expect(await site.redis.hget(queueKeys({ name: "calls" }, false).meta, "dead")).toBe(String(17 + 10))
})

test("the names of two constraints can be read in full, on a desk and on a phone", async () => {
  await bury("items", ["-1", "100"])
  const page = await site.open("/dead-letters/items")
  for (const width of [1280, 375]) {
    await page.setViewportSize({ width, height: 900 })
    for (const name of CHECKS) {
      const isWhole = await page.locator("td", { hasText: name }).evaluateAll((cells) =>
        cells.map((cell) => {
          const text = document.createRange()
          text.selectNodeContents(cell)
          const edge = Math.min(cell.getBoundingClientRect().right, innerWidth)
          return [...text.getClientRects()].every(({ right }) => right <= edge)
        })
      )
      expect(isWhole, `${name} at ${width}`).toEqual([true, true])
    }
  }
})
