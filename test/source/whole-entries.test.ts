import { integer, pgTable } from "drizzle-orm/pg-core"
import { Effect, FastCheck as fc, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { expect, test } from "vitest"
import { replayDeadLetters } from "../../src/deadletter/remove.ts"
import { asIfRead, fieldsOf, MAX_FIELDS, whyUnfit } from "../../src/record/flat.ts"
import { emptyOutcome } from "../../src/record/outcome.ts"
import { BUNDLE_LUA, bundle } from "../../src/redis/bundle.ts"
import { script } from "../../src/redis/script.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { queueWith } from "../support/config.ts"
import { fieldsOf as formOf, testConsole } from "../support/console.ts"
import { elementsOf } from "../support/html.ts"
import { pipeline, range } from "../support/pipeline.ts"
import { schedule } from "../support/scheduled.ts"
import { testRedis } from "../support/servers.ts"
import { itemsDdl } from "../support/workers.ts"

const run = Effect.runPromise
const WHOLE = { source: "stream", field: "*" } as const
const queue = queueWith(WHOLE)
const items = pgTable("items", { n: integer().notNull() })
const payload = Payload.json(Schema.Struct({ n: Schema.NumberFromString }))
const storing = Handler.make({ models: { items }, payload, process: (item) => Tx.add(items, item) })
const stored = async ({ db }) => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
const entries = async (client, key = "q") => (await client.xrange(key, "-", "+")).map(([, fields]) => fields)

/** As the outbox does, it passes on any bytes. */
const pushUnchecked = script(`${BUNDLE_LUA}
for _, bundle in ipairs(ARGV) do push_bundle(own_queue, bundle) end`)

const setUp = async () => {
  const { client } = await testRedis()
  const source = redisSource(queue, client, client)
  const take = async () => {
    const claim = await run(source.claim(crypto.randomUUID(), 10_000))
    await run(source.acknowledge(claim, emptyOutcome()))
    return claim
  }
  return { client, source, take }
}

test("an entry is read as an object of its fields, in their order, with no needless escapes", async () => {
  const { client, take } = await setUp()
  await client.xadd("q", "*", "sensor", "a", "temp", "19.5")
  await client.xadd("q", "*", "2", "/a\\/é", "1", '"\n\0', "", "", "__proto__", "😀")
  expect(await take()).toMatchObject({
    records: ['{"sensor":"a","temp":"19.5"}', String.raw`{"2":"/a\\/é","1":"\"\n\u0000","":"","__proto__":"😀"}`].map(
      (it) => Buffer.from(it)
    ),
    rejects: []
  })
})

test("a push makes each member a field, with a number's exact digits", async () => {
  const { client } = await setUp()
  const good = Buffer.from(
    ' { "b": 12345678901234567890.10, "1": -1E+999, "ok": true, "no": false, "s": "\\u00e9\\/" }\n'
  )
  await run(pushRecords(client, queue, [good]))
  expect(await entries(client)).toEqual([
    ["b", "12345678901234567890.10", "1", "-1E+999", "ok", "true", "no", "false", "s", "é/"]
  ])
})

test.each([
  ["text", "this is not JSON"],
  ["", "this is not JSON"],
  ["7", "this is 7"],
  ["[]", "a stream of whole entries takes only flat JSON objects, and this is an array of 0"],
  ["{}", "An entry needs a field"],
  ['{"a":null}', '"a" is null. Leave it out'],
  ['{"a":{}}', '"a" is an object. Send it as a string'],
  ['{"a":"\\ud800"}', '"a" holds a lone surrogate'],
  ['{"a":["x",":"],"b":1,"\\u0061":2}', '"a" comes more than once'],
  [Buffer.of(0x7b, 0xff), "not valid UTF-8"]
])("%j is refused with its reason", (record, why) => {
  expect(whyUnfit(queue, Buffer.from(record))).toContain(why)
  expect(whyUnfit({ ...queue, field: "record" }, Buffer.from(record))).toBeUndefined()
})

test("any bytes that Lua pushes are read as the fields that Node finds in them, or else are rejected unchanged", async () => {
  const { client, take } = await setUp()
  const space = fc.constantFrom("", "", "", " ", "\r\n\t")
  const text = fc.oneof(
    fc.string({ unit: "binary", maxLength: 4 }).map((it) => JSON.stringify(it)),
    fc.constantFrom(
      '"a"',
      '"\\u0061"',
      '"\\\\"',
      '"\\\\/\\/"',
      '"\\ud83d\\ude00"',
      '"\\udc00"',
      '"\\u0000"',
      '"millrace:raw"'
    )
  )
  const literal = fc.constantFrom(..."0 -0 10 1.50 1e5 -1.5E-7 true false null 01 1. .5 +1 1e 0x1 NaN [] {}".split(" "))
  const member = fc.tuple(space, text, space, fc.constant(":"), space, fc.oneof(text, text, literal), space)
  const object = fc
    .array(member, { maxLength: 3 })
    .map((members) => Buffer.from(`{${members.map((it) => it.join(""))}}`))
  const splice = (bytes: Buffer, at: number, cut: number, put: ReadonlyArray<number>) =>
    Buffer.concat([bytes.subarray(0, at), Buffer.from(put), bytes.subarray(at + cut)])
  const byte = fc.constantFrom(0, 9, 12, ...Buffer.from('"\\{}:,u'))
  const damaged = fc.tuple(object, fc.nat(20), fc.nat(1), fc.array(byte, { maxLength: 1 })).map((it) => splice(...it))
  const edge = fc.constantFrom(0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0)
  const lead = fc.constantFrom(0x80, 0xc1, 0xc2, 0xdf, 0xe0, 0xed, 0xef, 0xf0, 0xf4, 0xf5)
  const sequence = fc
    .tuple(lead, fc.array(edge, { maxLength: 3 }))
    .map(([first, rest]) => splice(Buffer.from('{"a":""}'), 6, 0, [first, ...rest]))
  const records = fc.sample(fc.oneof(object, damaged, sequence), { seed: 17, numRuns: 6_000 })

  await run(pushUnchecked(client, queue, bundle(records)))
  const [added, claim] = [await client.xrangeBuffer("q", "-", "+"), await take()]
  const rejects = new Map(claim.rejects)
  // Only Lua's JSON spells DEL as an escape.
  const spelled = (bytes: Buffer) => bytes.toString("latin1").replaceAll("\x7f", "\\u007f")
  const expected = records.map((bytes) => {
    const why = whyUnfit(queue, bytes)
    const fields = why === undefined ? fieldsOf(bytes).flat() : []
    const isRaw = why !== undefined || (fields.length === 2 && fields[0] === "millrace:raw")
    const entry = (isRaw ? ["millrace:raw", bytes] : fields).map((it) => Buffer.from(it).toString("latin1"))
    return [entry, why === undefined ? spelled(asIfRead(queue, bytes)) : bytes.toString("latin1"), why]
  })
  const found = claim.records.map((bytes, i) => [
    added[i][1].map((it) => it.toString("latin1")),
    bytes.toString("latin1"),
    rejects.get(i)
  ])
  expect(found).toEqual(expected)
  expect(Math.min(rejects.size, records.length - rejects.size)).toBeGreaterThan(1_000)
})

test("an object too wide for one entry is refused, but still read if it was scheduled, as is a wider entry", async () => {
  const { client, take } = await setUp()
  const wide = (count: number) => Buffer.from(`{${range(count).map((n) => `"f${n}":"${n}"`)}}`)
  await run(pushRecords(client, queue, [wide(MAX_FIELDS)]))
  expect(whyUnfit(queue, wide(MAX_FIELDS + 1))).toContain("more than 3000 members")
  await client.call("XADD", ["q", "*", ...fieldsOf(wide(9_000)).flat()])
  await schedule(client, queue, [[wide(9_000), { atMs: 0 }]])
  const { records, rejects } = await take()
  expect([records.map(String), rejects]).toEqual([[MAX_FIELDS, 9_000, 9_000].map(wide).map(String), []])
})

test("an entry that JSON would change is no witness", async () => {
  const { client, source } = await setUp()
  await client.multi().xadd("q", "*", "n", 1, "n", 2).xadd("q", "*", "n", 3).exec()
  const { records } = await run(source.witnesses.peek(undefined, [0, 5, 0, 0]))
  expect(records.map(({ bytes }) => String(bytes))).toEqual(['{"n":"3"}'])
})

test("repeated names, other encodings and scheduled text are dead letters, which a replay leaves the same", async () => {
  const p = await pipeline(itemsDdl, {}, WHOLE)
  await p.redis.client.xadd("q", "*", "n", 1, "n", 2)
  await p.redis.client.xadd("q", "*", "n", 3, "note", Buffer.from("é", "latin1"))
  await schedule(p.redis.client, queue, [["from before", { atMs: 0 }]])
  const expected = [
    ['{"n":"1","n":"2"}', expect.stringContaining('"n" comes more than once')],
    ['{"n":"3","note":"é"}', expect.stringContaining("not valid UTF-8")],
    ["from before", expect.stringContaining("this is not JSON")]
  ]
  const show = (dead) => dead.map(({ bytes, reason }) => [bytes.toString("latin1"), reason.message])
  expect(show(await p.run(storing, [{ n: 4 }]))).toEqual(expected)
  await run(replayDeadLetters(p.redis.client, queue, () => true))
  expect(show(await p.run(storing, []))).toEqual(expected)
  expect(await stored(p)).toEqual([4])
})

test("an entry that lacked the field is stored by a replay, once the fix that its reason names is made", async () => {
  const p = await pipeline(itemsDdl, {}, WHOLE)
  await p.redis.client.xadd("q", "*", "n", 1, "page", "/")
  const [dead] = await p.run(storing, [], { field: "record" })
  expect(dead.reason.message).toContain("set field to *")
  await run(replayDeadLetters(p.redis.client, queue, () => true))
  expect([await p.run(storing, []), await stored(p)]).toEqual([[], [1]])
})

test("an emit that the stream cannot take fails its record alone, with its rows and its other emits", async () => {
  const p = await pipeline(itemsDdl)
  const handler = Handler.make({
    payload: Payload.json(Schema.Number),
    process: (n) =>
      Effect.all([
        Tx.add(items, { n }),
        Tx.emit("out", `{"n":${n}}`),
        n === 2 ? Tx.emit("out", '{"n":null}', undefined, { delay: "1 hour" }) : Effect.void
      ])
  })
  await p.push([1, 2, 3])
  p.start(handler, {}, [{ name: "out", ...WHOLE }])
  await p.drained()
  expect(await p.dead()).toMatchObject([
    { text: "2", reason: { message: expect.stringMatching(/^Tx.emit cannot push to "out": .*"n" is null/) } }
  ])
  expect([await stored(p), (await entries(p.redis.client, "out")).join(" ")]).toEqual([[1, 3], "n,1 n,3"])
})

test("the console refuses an edit that is not flat, and tries and replays another as an entry", async () => {
  const p = await pipeline(itemsDdl, {}, WHOLE)
  const [{ digest }] = await p.run(storing, [{ n: -1 }])
  const site = await testConsole({ ...p, handlers: { q: storing }, queues: { q: WHOLE } })
  const letter = elementsOf((await site.get("/dead-letters/q")).body, "a").find((it) => it.href.includes(digest)).href
  const edit = `${letter.split("?")[0]}/edit?mode=raw`
  const post = async (fields) => site.post(edit, formOf((await site.get(edit)).body, fields))
  expect(await post({ record: '{"n":"5","tags":[]}' })).toMatchObject({
    status: 422,
    text: expect.stringContaining('"tags" is an array')
  })
  expect((await post({ record: '{"n":[]}', _try: "true" })).text).toContain("takes only flat JSON objects")
  expect((await post({ record: '{"n":5}', _try: "true" })).text).toContain("would be stored")
  await post({ record: '{"n":5}' })
  expect([await p.run(storing, []), await stored(p)]).toEqual([[], [5]])
})
