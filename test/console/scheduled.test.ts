import { Effect } from "effect"
import { expect, test } from "vitest"
import { path } from "../../src/console/core/path.ts"
import { Handler } from "../../src/index.ts"
import { fieldsOf, testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { FAR_MS, schedule, scheduledIn } from "../support/scheduled.ts"
import { testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"

const q = { name: "a/<b>?" }
const LIST = path`/queues/${q.name}/scheduled`
const [RUN, CANCEL] = [`${LIST}/run-now`, `${LIST}/cancel`]

const open = async (records: ReadonlyArray<string>) => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const proxy = await faultProxy(redis)
  const { client } = redis
  await schedule(
    client,
    q,
    records.map((it, i) => [it, { atMs: FAR_MS + i }])
  )
  const handlers = { [q.name]: Handler.make({ process: () => Effect.void }) }
  return {
    ...(await testConsole({ db, redis: proxy.server, handlers })),
    client,
    proxy,
    ids: (await scheduledIn(client, q)).map(({ id }) => id),
    left: async () => (await scheduledIn(client, q)).map(({ text }) => text),
    queued: async () => (await client.lrange(q.name, 0, -1)).reverse()
  }
}

const link = ({ body }, rel: string) => elementsOf(body, "a").find((it) => it.rel === rel)?.href

/** The fields of the button that takes all. */
const allOf = ({ body }) => {
  const inputs = elementsOf(body, "input")
  return Object.fromEntries(["seen", "count"].map((name) => [name, inputs.find((it) => it.name === name).value]))
}

test("the list is linked from the queue's pages, shows records as text, and pages without shifting", async () => {
  const { get, post, ids } = await open(["<script>x</script>", ...range(110).map((n) => `record-${n + 1}.`)])
  await until(async () => /Scheduled 111 /.test((await get("/")).text))
  for (const address of ["/", path`/queues/${q.name}`]) expect((await get(address)).body).toContain(`href="${LIST}"`)
  const first = await get(LIST)
  expect(first.text).toMatch(/111 scheduled records .* <script>x<\/script> 2100-01-01 00:00:00 in \d+d .* 1–50 of 111/)
  expect(first.body).not.toContain("<script>x")
  await post(RUN, { only: ids[0] })
  const second = await get(link(first, "next"))
  expect(second.text).toMatch(/Actions record-50\. .* 50–99 of 110/)
  expect((await get(link(second, "prev"))).text).toContain("1–50 of 110")
  expect(link(await get(link(second, "next")), "next")).toBeUndefined()
  expect((await get((await get(`${LIST}?from=9${ids[0]}`)).location)).text).toContain("61–110 of 110")
  expect((await get(`${LIST}?from=nonsense`)).text).toContain("1–50 of 110")
})

test("one record or a selection runs at once, in the order of their times, and never twice", async () => {
  const { post, ids, left, queued } = await open(["a", "b", "c", "d"])
  expect((await post(RUN, { only: ids[1], record: ids[3] })).message).toBe("Queued 1 scheduled record.")
  expect((await post(RUN, { only: ids[1] })).message).toContain("that record is already gone")
  const selection = new URLSearchParams([2, 1, 0].map((n) => ["record", ids[n]]))
  expect((await post(RUN, selection)).message).toBe("Queued 2 scheduled records. 1 was already gone.")
  expect((await post(RUN, { record: "nonsense" })).message).toBe("Tick the records to run first.")
  expect([await queued(), await left()]).toEqual([["b", "a", "c"], ["d"]])
})

test("a cancellation asks first, and its form is carried out once", async () => {
  const { post, ids, left, queued } = await open(["a", "b"])
  const question = await post(CANCEL, { only: ids[1] })
  expect(question.text).toMatch(/Cancel 1 scheduled record\? .* b 2100.* deleted for good/)
  expect(await left()).toEqual(["a", "b"])
  expect((await post(CANCEL, fieldsOf(question.body))).message).toBe("Cancelled 1 scheduled record.")
  expect((await post(CANCEL, fieldsOf(question.body))).message).toContain("carried out")
  expect([await queued(), await left()]).toEqual([[], ["a"]])
})

test.each([
  [RUN, "Run 2 scheduled records now?", ["a", "b"]],
  [CANCEL, "Cancel 2 scheduled records?", []]
])("%s asks before it takes all, and leaves those that came after the page", async (address, title, expected) => {
  const { client, get, post, left, queued } = await open(["a", "b"])
  const all = allOf(await get(LIST))
  await schedule(client, q, [["newer", { delayMs: 60_000 }]])
  const question = await post(address, all)
  expect(question.text).toContain(title)
  expect(question.text).not.toContain("newer")
  expect((await post(address, fieldsOf(question.body))).message).toMatch(/ 2 scheduled records\.$/)
  expect([await queued(), await left()]).toEqual([expected, ["newer"]])
})

test("a read-only user sees the records, and can change none", async () => {
  const { get, post, ids, left } = await open(["a"])
  const guest = { readOnly: true }
  const { text, body } = await get(LIST, guest)
  expect(text).toContain(ids[0])
  expect([...elementsOf(body, "button"), ...elementsOf(body, "input")]).toEqual([])
  for (const address of [RUN, CANCEL])
    expect((await post(address, { only: ids[0], confirmed: "yes" }, guest)).status).toBe(403)
  expect(await left()).toEqual(["a"])
})

test("when Redis fails midway, the page says how many were taken for certain", async () => {
  const { post, proxy, ids, queued } = await open(["a", "b", "c"])
  void proxy.once(new RegExp(ids[1]), "cut before the reply")
  const { message } = await post(RUN, new URLSearchParams(ids.map((id) => ["record", id])))
  expect(message).toMatch(/^Queued 1 scheduled record for certain\. Redis is unavailable.* Look at what is left/)
  expect(await queued()).toEqual(["a", "b"])
})
