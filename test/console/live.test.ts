import { Effect } from "effect"
import type { Locator, Page as Tab } from "playwright-core"
import { beforeEach, expect, test } from "vitest"
import { Admin, CsrfInput, html, Page, path, Reply } from "../../src/console/index.ts"
import { Handler } from "../../src/index.ts"
import { setPaused } from "../../src/source/operate/pause.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { until } from "../support/wait.ts"
import { browserSite } from "./browser-site.ts"

const LONG = "eu_central_production_billing_invoice_line_items_for_reconciliation_and_reporting"
const [FIRST, SECOND] = [`${LONG}_first`, `${LONG}_second`]

/** A handler's own live page: a row with a form for each open order. */
const orders = { open: [] as Array<string>, paid: [] as Array<string> }
const list = Page.get("/orders", { menu: LONG }, ({ base }) =>
  Effect.map(CsrfInput, (csrf) => {
    const row = (id: string) => html`<tr><td><form method="post" action=${base + path`/orders/${id}`}>${csrf}
      <input name="note" aria-label="Note on ${id}"><button aria-label="Pay ${id}">Pay</button></form></td></tr>`
    return Reply.page(
      "Orders",
      html`<div id="orders" data-live><table>${orders.open.map(row)}</table>
        <details><summary>More</summary>${orders.open.length} open</details></div>`
    )
  })
)
const pay = Page.post("/orders/:id", ({ params, base }) =>
  Effect.sync(() => {
    orders.paid.push(params.id)
    return Reply.redirect(`${base}/orders`, { message: "Paid." })
  })
)

const process = () => Effect.fail(new Error(`violates check constraint "${LONG}_check"`))
const site = browserSite({
  setup: "SELECT",
  handlers: {
    [FIRST]: Handler.make({ process }),
    [SECOND]: Handler.make({ process }),
    q: Handler.make({ process: () => Effect.void, admin: Admin.make({ pages: [list, pay] }) })
  }
})

const pause = (name: string, paused = true) => Effect.runPromise(setPaused(site.redis, { name }, paused))
const isPaused = async (name: string) => (await Effect.runPromise(readStatus(site.redis, { name }))).state === "paused"

beforeEach(async () => {
  await pause("q", false)
  Object.assign(orders, { open: ["one", "two", "three"], paid: [] })
})

/** The page's clock stands still, so a test decides when it refreshes, and how long the user takes. */
const open = async (address: string) => {
  const page = await site.open(address)
  await page.clock.install({ time: 0 })
  await page.clock.pauseAt(3_600_000)
  await page.reload()
  return page
}

/** Refreshes, as on coming back to the tab, until the condition holds. */
const refreshUntil = (page: Tab, condition: () => Promise<unknown>) =>
  until(async () => {
    await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")))
    return condition()
  }, String(condition))

const button = (page: Tab, name: string) => page.getByRole("button", { name, exact: true })
const stat = (page: Tab, label: string) => page.locator(".stat", { hasText: label })
const stored = async (page: Tab) => Number(await stat(page, "Stored").locator("strong").innerText())
const staleNotice = async (page: Tab) => (await page.locator("#offline:visible").allInnerTexts()).join()
const hasFocus = (target: Locator) => target.evaluate((it) => it === document.activeElement)
const selection = (page: Tab) => page.evaluate(() => String(getSelection()))

const storeOneAndSeeIt = async (page: Tab) => {
  const before = await stored(page)
  await site.redis.lpush("q", "record")
  await refreshUntil(page, async () => (await stored(page)) > before)
}

const clickInPlace = async (page: Tab) => {
  await page.mouse.down()
  await page.mouse.up()
}

test("the figures go on around a selection, and say that they wait if they would spoil it", async () => {
  const page = await open("/")
  await page.getByRole("link", { name: FIRST }).first().selectText()
  await storeOneAndSeeIt(page)
  expect([await selection(page), await staleNotice(page)]).toEqual([FIRST, ""])

  const before = await stored(page)
  await stat(page, "Stored").locator("strong").selectText()
  await site.redis.lpush("q", "record")
  await refreshUntil(page, async () => /are from .*clear your selection/.test(await staleNotice(page)))
  expect(await selection(page)).toBe(String(before))

  await page.getByRole("heading", { level: 1 }).click()
  await refreshUntil(page, async () => (await stored(page)) > before && (await staleNotice(page)) === "")
})

test("the page says when the console is slow or away, or the session has ended, and goes on afterwards", async () => {
  const page = await open("/")
  // Chromium logs each request that fails.
  const context = page.context().removeAllListeners("console")
  const says = (text: string) => refreshUntil(page, async () => (await staleNotice(page)).includes(text))
  const recovers = () => refreshUntil(page, async () => (await staleNotice(page)) === "")

  const asked = new Promise<() => Promise<void>>((resolve) => {
    void page.route("/", (route) => resolve(() => route.continue()), { times: 1 })
  })
  const [answer] = await Promise.all([asked, until(() => page.clock.runFor(500).then(() => staleNotice(page)))])
  await says("Waiting for newer ones")
  await answer()
  await recovers()

  await context.setOffline(true)
  await says("does not answer")
  await context.setOffline(false)
  await recovers()

  const cookies = await context.cookies()
  await context.clearCookies()
  await says("You are signed out")
  await context.addCookies(cookies)
  await recovers()
})

test("a refresh keeps a button and its focus, though its form's token is new each time", async () => {
  const page = await open("/")
  const kept = await button(page, "Pause q").elementHandle()
  await kept.focus()
  await kept.hover()
  await storeOneAndSeeIt(page)
  expect(await kept.evaluate((it) => it === document.activeElement)).toBe(true)
  await clickInPlace(page)
  await page.getByText('Paused "q"').waitFor()
})

test("a refresh waits for a click that is under way", async () => {
  const page = await open("/pages/q/orders")
  await button(page, "Pay two").hover()
  await page.mouse.down()
  orders.open.shift()
  const [response] = await Promise.all([page.waitForResponse(/orders$/), page.clock.runFor(2000)])
  await response.finished()
  await until(() => page.clock.runFor(1000).then(() => staleNotice(page)))
  await page.mouse.up()
  await page.getByText("Paid.").waitFor()
  expect(orders.paid).toEqual(["two"])
})

test("when someone else pauses a queue, a click or a key meant for Pause does not resume it", async () => {
  const page = await open("/")
  await button(page, "Pause q").focus()
  await button(page, "Pause q").hover()
  await page.clock.runFor(100)
  await pause("q")
  await refreshUntil(page, () => button(page, "Resume q").isVisible())
  expect(await hasFocus(button(page, "Resume q"))).toBe(false)

  // The pointer has rested there since before the change.
  await page.clock.runFor(1500)
  await clickInPlace(page)
  await page.getByText("nothing was done").waitFor()
  await clickInPlace(page)
  expect(await isPaused("q")).toBe(true)

  await page.clock.runFor(1500)
  await clickInPlace(page)
  await page.getByText('Resumed "q"').waitFor()
})

test("when rows shift, a click does not land on the row that moved in, and the focus follows its own", async () => {
  const page = await open("/pages/q/orders")
  await page.getByText("More").click()
  await page.getByLabel("Note on three").fill("typed")
  orders.open.push("four")
  await refreshUntil(page, () => page.getByText("4 open").isVisible())
  expect(await page.getByLabel("Note on three").inputValue()).toBe("typed")

  await button(page, "Pay three").focus()
  const { x, y } = await button(page, "Pay two").boundingBox()
  orders.open.shift()
  await refreshUntil(page, () => page.getByText("3 open").isVisible())
  expect(await hasFocus(button(page, "Pay three"))).toBe(true)
  expect(await page.getByLabel("Note on three").inputValue()).toBe("typed")
  // The pointer was on its way.
  await page.mouse.click(x + 5, y + 5)
  await page.getByText("nothing was done").waitFor()

  await page.clock.runFor(1500)
  await button(page, "Pay two").click()
  await page.getByText("Paid.").waitFor()
  expect(orders.paid).toEqual(["two"])
})

test.each([1280, 390])("at %i px, no queue, setting, page, constraint or payload is cut off", async (width) => {
  await site.redis.lpush(FIRST, `${LONG}_record`)
  await until(() => site.redis.llen(`errors-${FIRST}`))
  const page = await site.open("/", { viewport: { width, height: 800 } })
  for (const [address, text] of [
    ["/", SECOND],
    ["/dead-letters", SECOND],
    [`/dead-letters/${FIRST}`, `${LONG}_record`],
    [`/queues/${FIRST}`, `${LONG}_check`]
  ]) {
    await page.goto(address)
    await page.getByText(text).first().waitFor()
    const cutOff = await page
      .locator("html, body *:not(svg, svg *, .hidden-label, .chart *)")
      .evaluateAll((all) =>
        all
          .filter((it) => it.clientWidth > 0 && it.scrollWidth > it.clientWidth + 1)
          .map((it) => it.outerHTML.slice(0, 99))
      )
    expect(cutOff).toEqual([])
  }
  const heights = await page.locator(".settings dt").evaluateAll((all) => all.map((it) => it.clientHeight))
  expect(new Set(heights).size, "each setting's name is on one line").toBe(1)

  // A closed list of choices does not scroll, so only its height tells that the name wraps.
  await page.goto("/try")
  expect((await page.getByLabel("Queue").boundingBox()).height).toBeGreaterThan(50)
})
