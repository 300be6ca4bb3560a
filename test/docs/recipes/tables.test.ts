import { expect, test } from "vitest"
import { range } from "../../support/pipeline.ts"
import { followRecipe, shuffled } from "./recipe.ts"

test("an order has just the lines of its highest version, however its records repeat and race", async () => {
  const r = await followRecipe("parent-and-children")
  // A later version has fewer lines, so that one left behind would show.
  const order = (n: number, version: number, units = version) => {
    const lines = range(4 - version).map((line) => `{"sku":"s${line}","units":${units},"price":1234567890123456.10}`)
    return `{"number":"A-${n}","version":${version},"customer":"v${version}","lines":[${lines}]}`
  }
  const records = range(20).flatMap((n) => [1, 1, 2, 2].map((version) => order(n, version)))
  await r.push(shuffled(records), "orders")
  r.work("orders")
  await r.settled()
  await r.push([order(0, 3, 2 ** 40), order(1, 1)], "orders")
  await r.settled()

  expect(
    await r.db.query(`
      SELECT version, customer, position, sku, units, price, count(DISTINCT number)::integer AS orders
      FROM orders LEFT JOIN order_lines ON order_id = id GROUP BY 1, 2, 3, 4, 5, 6 ORDER BY position`)
  ).toEqual(
    [1, 2].map((position) => {
      const line = { position, sku: `s${position - 1}`, units: 2, price: "1234567890123456.10" }
      return { version: 2, customer: "v2", ...line, orders: 20 }
    })
  )
  expect(await r.reasons("orders")).toEqual([expect.stringContaining("out of range")])
})

test("a running balance takes each posting once and in order, exactly, and refuses an overdraft", async () => {
  const r = await followRecipe("running-balance")
  const LARGE = 2n ** 53n + 1n
  // Each withdrawal needs the deposit just before it.
  const amounts = [...range(20).flatMap(() => [100n, -99n]), LARGE]
  const accounts = ["a", "b", "c"]
  const postings = amounts.flatMap((cents, n) =>
    accounts.map((account) => `{"id":"${account}${n}","account":"${account}","cents":${cents}}`)
  )
  const refused = [
    { id: "overdraft", account: "a", cents: -1000 },
    { id: "fraction", account: "b", cents: 12.5 },
    { id: "unopened", account: "d", cents: -1 }
  ]
  await r.push([...postings.slice(0, 30), ...refused, ...postings, ...shuffled(postings)], "postings")
  r.work("postings")
  await r.settled()

  const sumTo = (n: number) => String(amounts.slice(0, n + 1).reduce((sum, cents) => sum + cents))
  expect(await r.db.query("SELECT id, position, balance FROM postings ORDER BY account, position")).toEqual(
    accounts.flatMap((account) => amounts.map((_, n) => ({ id: `${account}${n}`, position: n + 1, balance: sumTo(n) })))
  )
  expect(await r.db.query("SELECT * FROM accounts ORDER BY id")).toEqual(
    accounts.map((id) => ({ id, balance: String(LARGE + 20n), postings: 41 }))
  )
  expect((await r.reasons("postings")).sort()).toEqual(
    ["a has only 5 cents", "d has only 0 cents", "cents"].map((it) => expect.stringContaining(it))
  )
})

test("a rollup adds each sale once and exactly, to its day in Berlin", async () => {
  const r = await followRecipe("rollup")
  // Clocks go forward on 29 March and back on 25 October.
  const edges = {
    "2026-03-28": ["2026-03-28T22:59:59.999999Z"],
    "2026-03-29": ["2026-03-28T23:00:00Z", "2026-03-29T21:59:59Z"],
    "2026-03-30": ["2026-03-29T22:00:00Z"],
    "2026-10-25": ["2026-10-24T22:00:00Z", "2026-10-25T17:59:59-05:00"]
  }
  const shops = ["mitte", "nord"]
  const sales = Object.values(edges)
    .flat()
    .flatMap((at) => range(20).map((n) => ({ id: `${at} ${n}`, shop: shops[n % 2], at, amount: 0.1 })))
  await r.push(shuffled([...sales, ...sales]), "sales")
  r.work("sales")
  await r.settled()

  expect(await r.db.query("SELECT shop, day::text, sales::integer, revenue FROM daily_sales ORDER BY 1, 2")).toEqual(
    shops.flatMap((shop) =>
      Object.entries(edges).map(([day, { length }]) => ({ shop, day, sales: length * 10, revenue: `${length}.0` }))
    )
  )
  expect(await r.reasons("sales")).toEqual([])
})
