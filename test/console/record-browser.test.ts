import { integer, numeric, pgTable } from "drizzle-orm/pg-core"
import { Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import type { Page } from "playwright-core"
import { expect, test } from "vitest"
import { until } from "../support/wait.ts"
import { browserSite } from "./browser-site.ts"

const orders = pgTable("orders", { id: integer(), count: integer(), price: numeric({ mode: "number" }) })

const Order = Schema.Struct({
  id: Schema.Int,
  count: Schema.Int,
  price: Schema.Number,
  at: Payload.Timestamp,
  paid: Schema.Boolean,
  note: Schema.NullOr(Schema.String),
  tags: Schema.Array(Schema.String)
})

const site = browserSite({
  setup: "CREATE TABLE orders (id integer, count integer CHECK (count > 0), price numeric)",
  handlers: {
    orders: Handler.make({
      models: { orders },
      payload: Payload.json(Order),
      process: ({ id, count, price }) => Tx.add(orders, { id, count, price })
    })
  }
})

const button = (page: Page, name: string) => page.getByRole("button", { name, exact: true })
const field = (page: Page, key?: string) => page.locator(`[name="${key ? `record.${key}` : "record"}"]`)
const marked = (page: Page) => page.locator("[aria-invalid]").evaluateAll((all) => all.map((it) => it.name))

const press = async (page: Page, name: string) => {
  await Promise.all([page.waitForEvent("load"), button(page, name).click()])
}

let lastId = 1000

/** Opens the page of a new dead letter, whose count was refused. Its record is spelled as no serializer would. */
const openLetter = async ({ copies = 1, javaScriptEnabled = true } = {}) => {
  const id = ++lastId
  const record = `{"id":${id}, "count": -3,"price": 1.10,\r\n "at":"2026-01-02T03:04:05.678901Z", "paid":false, "note":"\\u0041\\nb", "tags":[\r\n"x"], "more":1E2 }`
  const dead = async () => (await site.redis.lrange("errors-orders", 0, -1)).filter((it) => it.includes(`"id":${id}`))
  await site.redis.lpush("orders", ...Array(copies).fill(record))
  await until(async () => (await dead()).length === copies)
  const page = await site.open(`/dead-letters/orders?q=${id}%2C`, { javaScriptEnabled })
  await page.locator('main a[href*="/letters/"]').first().click()
  const edit = async () => {
    await page.getByRole("link", { name: "Edit", exact: true }).click()
    await page.waitForURL(/\/edit/)
  }
  /** An edit that leaves the count alone is refused again, which shows the very bytes that were queued. */
  const refusedAgain = async () => {
    await page.getByText("Replayed 1 dead letter, as edited.").waitFor()
    await until(async () => (await dead()).length > 0)
    return dead()
  }
  const rows = () => site.db.query(`SELECT count, price FROM orders WHERE id = ${id}`)
  return { page, record, edit, dead, refusedAgain, rows }
}

test("wrong typing comes back at its fields, and once it is mended only those values change", async () => {
  const { page, record, edit, refusedAgain } = await openLetter()
  await edit()
  const typed = { count: "25e", price: "12,50", tags: '["x",', at: "2026-04-31", note: "two\nlines" }
  for (const [key, text] of Object.entries(typed)) {
    await field(page, key).clear()
    await field(page, key).pressSequentially(text)
  }
  await field(page, "paid").selectOption("true")
  await press(page, "Save and replay")
  expect(await marked(page)).toEqual(["record.count", "record.price", "record.tags"])
  for (const [key, text] of Object.entries(typed)) expect(await field(page, key).inputValue()).toBe(text)

  for (const [key, text] of Object.entries({ count: "-3", price: "12.50", tags: "[]" }))
    await field(page, key).fill(text)
  await press(page, "Save and replay")
  expect([await marked(page), await field(page, "at").inputValue()]).toEqual([["record.at"], "2026-04-31"])
  await field(page, "at").fill("2026-01-02T03:04:05.678901Z")
  await field(page, "at").press("Enter")
  expect(await refusedAgain()).toEqual([
    record
      .replace("1.10", "12.50")
      .replace("false", "true")
      .replace("\\u0041\\nb", "two\\nlines")
      .replace('[\r\n"x"]', "[]")
  ])
})

test("the typing goes along between Form and Raw with scripts off, or stays where it is wrong", async () => {
  const { page, record, edit, refusedAgain } = await openLetter({ javaScriptEnabled: false })
  await edit()
  await field(page, "price").fill("99.95-")
  await press(page, "Raw")
  expect(await page.getByRole("alert").innerText()).toContain("Cannot switch yet")
  expect(await field(page, "price").inputValue()).toBe("99.95-")
  await field(page, "price").fill("99.950")
  await press(page, "Raw")

  const raw = (await field(page).inputValue()).replace("false", "true")
  await field(page).fill(`${raw},`)
  await press(page, "Form")
  expect(await page.getByRole("alert").innerText()).toContain("This is not JSON")
  expect(await field(page).inputValue()).toBe(`${raw},`)
  await field(page).fill(raw)
  await press(page, "Form")
  expect([await field(page, "price").inputValue(), await field(page, "paid").inputValue()]).toEqual(["99.950", "true"])
  await press(page, "Save and replay")
  expect(await refusedAgain()).toEqual([record.replace("1.10", "99.950").replace("false", "true")])
})

test("a reload and Back keep the typing, and what is queued is what the form shows", async () => {
  const { page, record, edit, refusedAgain } = await openLetter()
  await edit()
  await field(page, "price").fill("2.50")
  await field(page, "paid").selectOption("true")
  await press(page, "Raw")
  await page.reload()
  expect(await field(page).inputValue()).toMatch(/2\.50.*"paid":true/s)
  await field(page).fill("abandoned")

  await page.goBack()
  await field(page, "tags").fill('["y"]')
  expect([await field(page, "price").inputValue(), await field(page, "paid").inputValue()]).toEqual(["2.50", "true"])
  await press(page, "Save and replay")
  expect(await refusedAgain()).toEqual([
    record.replace("1.10", "2.50").replace("false", "true").replace('[\r\n"x"]', '["y"]')
  ])
})

test("a refused column's field is marked, and its edit is tried before it is replayed", async () => {
  const { page, record, dead, rows } = await openLetter()
  expect(await page.locator("mark").innerText()).toBe('"count": -3')
  await press(page, "Try")
  await field(page, "count").fill("0")
  await press(page, "Try")
  expect(await page.getByRole("alert").innerText()).toContain("orders_count_check")
  expect(await marked(page)).toEqual(["record.count"])

  await field(page, "count").fill("3")
  await press(page, "Try")
  await page.getByText("would be stored").waitFor()
  expect([await marked(page), await rows(), await dead()]).toEqual([[], [], [record]])
  await press(page, "Save and replay")
  await until(async () => (await rows()).length > 0)
  expect([await rows(), await dead()]).toEqual([[{ count: 3, price: "1.1" }], []])
})

test("a double click on a slow link replays an edit once, says so, and leaves the letter's twin", async () => {
  const { page, record, edit, dead, rows } = await openLetter({ copies: 2 })
  await edit()
  await field(page, "count").fill("4")
  const box = await button(page, "Save and replay").evaluate((it) => {
    it.scrollIntoView()
    return it.getBoundingClientRect().toJSON()
  })
  const click = () => page.mouse.click(box.x + 5, box.y + 5)
  let posts = 0
  // The first click reaches the console, and its answer never comes back.
  await page.route(/\/edit/, async (route) =>
    ++posts === 1 ? void route.fetch({ maxRedirects: 0 }) : route.continue()
  )
  await click()
  await until(async () => (await rows()).length > 0)
  await click()
  await page.getByText("Replayed 1 dead letter, as edited.").waitFor()
  expect([posts, await dead(), await rows()]).toEqual([2, [record], [{ count: 4, price: "1.1" }]])
})
