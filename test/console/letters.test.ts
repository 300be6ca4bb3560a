import { createHash } from "node:crypto"
import { integer, pgTable, text } from "drizzle-orm/pg-core"
import { Effect, Schema } from "effect"
import { expect, inject, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { path } from "../../src/console/core/path.ts"
import { dropDeadLetters } from "../../src/deadletter/remove.ts"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { documentedRules } from "../support/acl.ts"
import { fieldsOf, testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const items = pgTable("items", { n: integer(), note: text() })
const handler = Handler.make({
  models: { items },
  payload: Payload.json(Schema.Struct({ n: Schema.Int, note: Schema.optional(Schema.String) })),
  process: (item) => Tx.add(items, item)
})
const LIST = "/dead-letters/q"
// These pages must not need PostgreSQL, so most tests name a database that the tests' server does not have.
const shared = inject("postgres")
const noDatabase = { url: `postgresql://${shared.user}:${shared.password}@${shared.host}:${shared.port}/missing` }

const valuesOf = (body: string, name: string): Array<string> =>
  elementsOf(body, "input").flatMap((input) => (input.name === name ? input.value : []))
const linkOf = (body: string, text: string): string => elementsOf(body, "a").find((it) => it.text === text)?.href
const fieldHolding = (body: string, value: string): string => [...fieldsOf(body)].find(([, it]) => it === value)[0]
/** Oldest first. */
const idsOn = async (site, address = LIST) => valuesOf((await site.get(address)).body, "letter").reverse()
const throughOn = async (site, address = LIST) => valuesOf((await site.get(address)).body, "through")[0]
const editOf = (id: string) => `${LIST}/letters/${id}/edit`

/** A console behind a proxy, and dead letters put there as a worker would. */
const setUp = async (records: Array<string | Buffer>, { name = "q", settings = {} } = {}) => {
  const redis = await testRedis()
  const keys = queueKeys({ name }, false)
  const bury = (some: Array<string | Buffer>, message = "no good") => {
    const reason = JSON.stringify(makeReason("refused", message))
    return redis.client
      .multi()
      .lpush(keys.errors, ...some)
      .hset(keys.reasons, ...some.flatMap((it) => [createHash("sha1").update(it).digest("hex"), reason]))
      .hincrby(keys.meta, "dead", some.length)
      .exec()
  }
  if (records.length > 0) await bury(records)
  const proxy = await faultProxy(redis)
  const open = () =>
    testConsole({ db: noDatabase, redis: proxy.server, handlers: { [name]: handler }, queues: { [name]: settings } })
  const list = async (key: string) => (await redis.client.lrange(key, 0, -1)).reverse()
  return { redis, proxy, site: await open(), open, bury, dead: () => list(keys.errors), queued: () => list(name) }
}

test.each([
  ["list", {}, "A list"],
  ["stream", { source: "stream", group: "g", field: "data" }, "A stream"]
] as const)(
  "on a %s, a user with the documented Redis rules repairs, replays and drops beside a worker",
  async (_, settings, row) => {
    const { db, redis, push, start, drained, dead } = await pipeline(
      "CREATE TABLE items (n int CONSTRAINT positive CHECK (n > 0), note text)",
      {},
      settings
    )
    const { host, port, password } = redis.config
    const rules = documentedRules("q", "Keys", "Every queue", row)
    await redis.client.call("ACL", "SETUSER", "console", "on", `>${password}`, ...rules)
    const url = `redis://console:${password}@${host}:${port}`
    const site = await testConsole({ db, redis: { url }, handlers: { q: handler }, queues: { q: settings } })
    await push([{ n: "one", note: "kept" }, { n: -1 }, { n: -2 }, "not JSON"])
    start(handler)
    await drained()
    expect((await site.get(LIST)).text).toMatch(/3 reasons .* 2 refused .*"positive".* 4 dead letters/)

    const [id] = await idsOn(site, `${LIST}?q=kept`)
    const shown = await site.get(`${LIST}/letters/${id}`)
    expect(elementsOf(shown.body, "mark")[0].text).toContain('"one"')
    const form = (await site.get(editOf(id))).body
    const field = fieldHolding(form, '"one"')
    expect((await site.post(editOf(id), fieldsOf(form, { [field]: "1" }))).message).toContain("as edited")

    const group = new URL(elementsOf((await site.get(LIST)).body, "a").find((a) => /positive/.test(a.text)).href, url)
    const whole = async () => ({ through: await throughOn(site), group: group.searchParams.get("group") })
    const first = await whole()
    expect((await site.post(`${LIST}/replay`, first)).message).toBe("Replayed 2 dead letters.")
    await drained()
    expect((await site.post(`${LIST}/replay`, first)).message).toContain("already gone")
    await db.query("ALTER TABLE items DROP CONSTRAINT positive")
    expect((await site.post(`${LIST}/replay`, await whole())).message).toBe("Replayed 2 dead letters.")
    await drained()
    expect(await db.query("SELECT * FROM items ORDER BY n")).toEqual([
      { n: -2, note: null },
      { n: -1, note: null },
      { n: 1, note: "kept" }
    ])

    const asked = await site.post(`${LIST}/drop`, { letter: await idsOn(site) })
    expect(asked.text).toMatch(/Drop 1 dead letter\?.*not JSON/)
    expect(await dead()).toHaveLength(1)
    expect((await site.post(`${LIST}/drop`, fieldsOf(asked.body))).message).toBe("Dropped 1 dead letter.")
    expect((await site.get(LIST)).text).toContain("No dead letters")
    expect(await redis.client.exists(queueKeys({ name: "q" }, false).reasons)).toBe(0)
    if (row === "A stream") expect(await redis.client.xlen("q")).toBe(4)

    for (const change of ["pause", "resume"]) expect((await site.post(`/queues/q/${change}`)).status).toBe(303)
    expect((await site.get("/queues/q")).status).toBe(200)
    expect(await redis.client.call("ACL", "LOG")).toEqual([])
  }
)

test("pages hold still while dead letters arrive, and a search covers payloads and reasons", async () => {
  const { site, bury, queued } = await setUp(range(120).map((n) => `record ${n}.`))
  const first = await site.get(LIST)
  expect(first.text).toMatch(/record 119\..*record 70\..*1–50 of 120/)
  await bury(['{"city":"Z\\u00fcrich"}', "ZÜRICH"], "Out of stock")
  const second = await site.get(linkOf(first.body, "Next"))
  expect(second.text).toMatch(/2 newer dead letters.*record 69\..*record 20\..*51–100 of 120/)
  expect((await site.get(`${LIST}?page=99&seen=9999999999999999`)).text).toContain("101–122 of 122")
  for (const q of ["zürich", "STOCK"]) expect(await idsOn(site, `${LIST}?q=${q}`)).toHaveLength(2)
  expect((await site.get(`${LIST}?q=.*`)).text).toContain("No dead letter matches")
  await site.post(`${LIST}/replay?q=record+11`, { through: await throughOn(site) })
  expect(await queued()).toEqual([11, ...range(10).map((n) => 110 + n)].map((n) => `record ${n}.`))
})

test("names, payloads and reasons stay text, and bytes stay exact through download, edit and replay", async () => {
  const [name, markup, binary] = ['a/<img src="x">?', "<img src=x>", Buffer.from([0, 255, 254, 13, 1])]
  const { redis, site, bury } = await setUp([binary, ""], { name })
  await bury([markup], markup)
  await redis.client.lpush(`errors-${name}`, "no reason")
  const list = (await site.get("/dead-letters")).location
  expect(list).toBe(path`/dead-letters/${name}`)
  const ids = await idsOn(site, list)
  const below = ids.flatMap((id) => ["", "?as=hex", "?as=json", "/edit"].map((it) => `${list}/letters/${id}${it}`))
  for (const address of [list, `${list}?q=${markup}&group=${markup}`, ...below]) {
    const { status, body } = await site.get(address)
    expect([status, /<img src="?x/.test(body)], address).toEqual([200, false])
  }
  expect((await site.get(list)).text).toMatch(/No reason is recorded.*\(empty\).*00 ff fe 0d 01/)
  expect((await site.get(`${list}/letters/${ids[0]}/bytes`)).bytes).toEqual(binary)
  await site.post(`${list}/replay`, { only: ids[1], letter: ids })
  const edit = `${list}/letters/${ids[0]}/edit`
  await site.post(edit, fieldsOf((await site.get(edit)).body, { _anyway: "true" }))
  expect(await redis.client.lrangeBuffer(name, 0, -1)).toEqual([binary, Buffer.alloc(0)])
  for (const address of [`${list}/letters/x`, `${list}/letters/x/edit`, `${list}/letters/x/bytes`, LIST]) {
    expect((await site.get(address)).status).toBe(404)
  }
})

test("a read-only user sees dead letters, has no buttons and changes nothing", async () => {
  const { site, dead } = await setUp(["a"])
  const [[id], user] = [await idsOn(site), { readOnly: true }]
  for (const address of [LIST, `${LIST}/letters/${id}`, editOf(id)]) {
    const { body, text } = await site.get(address, user)
    expect(text).toContain("no good")
    expect(elementsOf(body, "button").filter((it) => it.text !== "Search")).toEqual([])
  }
  for (const address of [`${LIST}/replay`, `${LIST}/drop`, editOf(id)]) {
    expect((await site.post(address, { only: id, confirmed: "1" }, user)).status).toBe(403)
  }
  expect(await dead()).toEqual(["a"])
})

test("a refused edit keeps what was typed, and an accepted one changes nothing else", async () => {
  const record = '{ "n": "x", "more": 12345678901234567890.10 }'
  const { site, dead, queued } = await setUp([record], { settings: { maxRecordBytes: 100 } })
  const address = editOf((await idsOn(site))[0])
  const refusals = { "{ unfinished": "would fail again", [`"${"x".repeat(100)}"`]: "max_record_bytes" }
  for (const [typed, why] of Object.entries(refusals)) {
    const refused = await site.post(`${address}?mode=raw`, { record: typed })
    expect(refused).toMatchObject({ status: 422, text: expect.stringContaining(why) })
    expect(fieldsOf(refused.body).get("record")).toBe(typed)
  }
  expect(await dead()).toEqual([record])
  const form = (await site.get(address)).body
  const field = fieldHolding(form, '"x"')
  await site.post(address, fieldsOf(form, { [field]: "7" }))
  expect([await dead(), await queued()]).toEqual([[], [record.replace('"x"', "7")]])
})

test("of several who take the same dead letter at once, one does, and its twin stays", async () => {
  const { site, open, dead, queued } = await setUp(["twin", "twin"])
  const [id] = await idsOn(site)
  await site.get(editOf(id))
  const answers = await Promise.all([
    ...range(2).map(() => site.post(editOf(id), { record: '{"n":1}' })),
    ...range(2).map(() => site.post(`${LIST}/replay`, { only: id }))
  ])
  expect(answers.filter(({ message }) => message?.startsWith("Replayed 1"))).toHaveLength(1)
  expect([await dead(), (await queued()).length]).toEqual([["twin"], 1])

  await site.post(`${LIST}/replay`, { letter: await idsOn(site) })
  for (const it of [site, await open()]) {
    const late = await it.post(editOf(id), { record: "my work" })
    expect(late).toMatchObject({ status: 409, text: expect.stringMatching(/is gone.*my work/) })
  }
})

test("two consoles and the command, all at once, take each dead letter once", async () => {
  const records = range(3000).map(String)
  const { redis, site, open, dead, queued } = await setUp(records)
  const sites = [site, await open()]
  for (const it of sites) await until(async () => (await it.get(LIST)).text.includes("of 3,000"))
  const throughs = await Promise.all(sites.map((it) => throughOn(it)))
  const isOdd = new Set(records.filter((it) => Number(it) % 2).map((it) => createHash("sha1").update(it).digest("hex")))
  const [dropped, ...answers] = await Promise.all([
    Effect.runPromise(dropDeadLetters(redis.client, { name: "q" }, ({ digest }) => isOdd.has(digest))),
    ...sites.map((it, i) => it.post(`${LIST}/replay`, { through: throughs[i] }))
  ])
  const counts = answers.map(({ message }) => Number(/^Replayed ([\d,]+)/.exec(message)?.[1].replace(",", "") ?? 0))
  const replayed = await queued()
  expect(await dead()).toEqual([])
  expect([replayed.length, new Set(replayed).size, counts[0] + counts[1]]).toEqual(Array(3).fill(3000 - dropped))
  expect(replayed.filter((it) => Number(it) % 2 === 0)).toHaveLength(1500)
})

test("a button for a whole group takes only what its user saw", async () => {
  const { site, open, bury, dead } = await setUp(["a", "b"])
  await bury(["c"], "other")
  const page = await site.get(LIST)
  const choice = { through: valuesOf(page.body, "through")[0], group: valuesOf(page.body, "group")[0] }
  const asked = await site.post(`${LIST}/drop`, choice)
  await bury(["late", "c"])
  const again = await site.post(`${LIST}/drop`, fieldsOf(asked.body))
  expect([asked.text, again.text].map((it) => /Drop (\d)/.exec(it)?.[1])).toEqual(["2", "3"])

  const other = await open()
  expect((await other.post(`${LIST}/replay`, choice)).message).toContain("Nothing was changed")
  expect((await site.post(`${LIST}/replay`, { through: await throughOn(other) })).message).toContain("Nothing was")
  expect((await site.post(`${LIST}/replay`, {})).message).toContain("Tick")
  await site.post(`${LIST}/drop`, fieldsOf(again.body))
  expect(await dead()).toEqual(["late", "c"])
})

test("a group shows its messages, also before a drop, and each can be taken alone", async () => {
  const { site, bury, dead, queued } = await setUp([])
  const [busy, missing] = [range(10).map((n) => `busy ${n}`), range(5).map((n) => `missing ${n}`)]
  await bury(busy, "answered 503")
  await bury(missing, "answered 404")
  const { body, text } = await site.get(LIST)
  expect(text).toMatch(/1 reason .* 15 refused answered # .* 10 answered 503 .* 5 answered 404 /)
  const [through] = valuesOf(body, "through")
  const [group, ofBusy, ofMissing] = valuesOf(body, "group")
  for (const fate of ["replay", "drop"]) {
    const asked = await site.post(`${LIST}/${fate}`, { through, group, confirmed: "0" })
    expect(asked.text).toMatch(/15 dead letters\?.* 10 answered 503 5 answered 404 /)
  }

  await bury(["late"], "answered 404")
  const asked = await site.post(`${LIST}/drop`, { through, group: ofMissing })
  expect(asked.text).not.toContain("503")
  await site.post(`${LIST}/replay`, { only: (await idsOn(site))[10] })
  const dropped = await site.post(`${LIST}/drop`, fieldsOf(asked.body))
  expect(dropped.message).toBe("Dropped 4 dead letters. 1 was already gone.")
  await site.post(`${LIST}/replay`, { through, group: ofBusy, confirmed: "10" })
  expect([await dead(), await queued()]).toEqual([["late"], [missing[0], ...busy]])
})

test("a chosen group lists the messages that its row has no room for", async () => {
  const { site, bury } = await setUp([])
  for (const n of range(12)) await bury([`order ${n}`], `answered ${500 + n}`)
  const first = await site.get(`${LIST}?q=order`)
  expect(first.text).toContain("9 with other messages")
  const { body } = await site.get(linkOf(first.body, "with other messages").replace("#messages", ""))
  expect(new Set(valuesOf(body, "group")).size).toBe(1 + 12)
})

test("after a restart one of two twins opens and is taken, and a resend leaves the other", async () => {
  const { site, open, dead, queued } = await setUp(["twin", "twin"])
  const [first, second] = await idsOn(site)
  const restarted = await open()
  for (const address of [`${LIST}/letters/${second}`, editOf(second)]) {
    expect((await restarted.get(address)).text).toContain("one of 2")
  }
  expect((await restarted.post(`${LIST}/replay`, { only: first })).message).toBe("Replayed 1 dead letter.")
  expect((await restarted.post(`${LIST}/replay`, { only: first })).text).toContain("have come or gone")
  expect((await restarted.post(`${LIST}/drop`, { only: first, confirmed: "1" })).text).toContain("have come or gone")
  expect((await restarted.post(editOf(first), { record: '{"n":1}' })).status).toBe(409)
  expect([await dead(), await queued()]).toEqual([["twin"], ["twin"]])
  const { location } = await restarted.get(`${LIST}/letters/${second}?as=hex`)
  expect((await restarted.get(location)).text).toContain("74 77 69 6e")
})

test("a resend does not take a record that has failed again, with or without a restart", async () => {
  const { site, open, bury, dead } = await setUp(["a"])
  const [only] = await idsOn(site)
  await site.post(`${LIST}/replay`, { only })
  await bury(["a"])
  expect((await site.post(`${LIST}/replay`, { only })).message).toContain("already gone")
  const restarted = await open()
  const asked = await restarted.post(`${LIST}/replay`, { only })
  expect(await dead()).toEqual(["a"])
  expect((await restarted.post(`${LIST}/replay`, fieldsOf(asked.body))).message).toBe("Replayed 1 dead letter.")
})

test("a drop whose reply is lost says so in our words", async () => {
  const { proxy, site } = await setUp(["a", "b"])
  const [only] = await idsOn(site)
  const cut = proxy.once(/\r\ndrop\r\n/, "cut before the reply")
  const { message } = await site.post(`${LIST}/drop`, { only, confirmed: "1" })
  await cut
  expect(message).toMatch(/^Redis is unavailable: the connection was lost\..* Look at what is left/)
})

test("an edit whose reply was lost is not queued twice when it is sent again, even with a twin", async () => {
  const { proxy, site, dead, queued } = await setUp(["first", "twin", "twin"])
  const [first, id] = await idsOn(site)
  // This loads the script, so that the request which is cut is one that runs.
  await site.post(`${LIST}/drop`, { only: first, confirmed: "1" })
  const cut = proxy.once(/\{"n":41\}/, "cut before the reply")
  const lost = await site.post(editOf(id), { record: '{"n":41}' })
  await cut
  expect(lost.status).toBe(503)
  await until(async () => (await site.get(LIST)).status === 200)
  expect((await site.post(editOf(id), fieldsOf(lost.body))).status).toBe(409)
  expect([await dead(), await queued()]).toEqual([["twin"], ['{"n":41}']])
})

test("while Redis is down or a key is wrong the pages say so, and nothing is lost", async () => {
  const { redis, proxy, site, dead, queued } = await setUp(["a", "b"])
  const ids = await idsOn(site)
  await site.get(editOf(ids[0]))
  proxy.state.refusing = true
  proxy.cutAll()
  for (const answer of [await site.get(LIST), await site.post(`${LIST}/replay`, { letter: ids })]) {
    expect(answer).toMatchObject({ status: 503, text: expect.stringContaining("Redis is unavailable") })
  }
  for (const id of ids) {
    const answer = await site.post(editOf(id), { record: "my work" })
    expect(answer).toMatchObject({ status: 503, text: expect.stringContaining("my work") })
  }
  proxy.state.refusing = false
  await until(async () => (await site.get(LIST)).status === 200)

  await redis.client.set("q", "text")
  expect((await site.post(`${LIST}/replay`, { letter: ids })).message).toContain("holds a string, not a list")
  expect(await dead()).toEqual(["a", "b"])
  await redis.client.del("q")
  await site.post(`${LIST}/replay`, { letter: ids })
  expect([await dead(), await queued()]).toEqual([[], ["a", "b"]])
})

test("with several queues the first page counts each one's dead letters, whatever another's key holds", async () => {
  const redis = await testRedis()
  await redis.client.multi().lpush("errors-q", "a", "b").set("errors-broken", "text").exec()
  const site = await testConsole({ db: noDatabase, redis, handlers: { q: handler, broken: handler, calm: handler } })
  expect((await site.get("/dead-letters")).text).toMatch(/q 2 broken WRONGTYPE.* calm 0/)
  expect((await site.get("/dead-letters/broken")).text).toContain("Rename or delete that key")
})
