import { pgTable, text } from "drizzle-orm/pg-core"
import { Effect, Either, FastCheck, Layer, Schema } from "effect"
import { expect, test } from "vitest"
import { toRecord } from "../../src/console/pages/try/record.ts"
import { Handler, Payload, Tx } from "../../src/index.ts"
import { fieldsOf, testConsole } from "../support/console.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

const notes = pgTable("notes", { body: text() })
const note = Handler.make({
  models: { notes },
  payload: Payload.json(Schema.Struct({ body: Schema.String })),
  process: ({ body }) =>
    Effect.all([Tx.add(notes, { body }), Tx.emit("raw", "passed on"), Effect.logDebug(`saw ${body}`)])
})
const raw = Handler.make({ process: (bytes) => Effect.log(`bytes [${Buffer.from(bytes).toString("hex")}]`) })

const open = async (handlers: Record<string, object> = { note, raw }, queues = {}) => {
  const [db, redis] = await Promise.all([testDatabase("CREATE TABLE notes (body text)"), testRedis()])
  return { db, redis, ...(await testConsole({ db, redis, handlers, queues })) }
}

const entered = (body: string) => Object.fromEntries(new URLSearchParams(fieldsOf(body)))

test("a trial shows all that the record would do, as text, and leaves nothing behind", async () => {
  const { db, redis, post } = await open()
  const record = '{"body": "</textarea><script>x</script>\\u202e"}'
  const { status, text, body } = await post("/try", { queue: "note", record })
  expect(status).toBe(200)
  expect(text).toMatch(/would be stored.*Rolled back after [\d.]+ ms.*Decoded.*SQL.*INSERT INTO.*Rows.*Emits.*Logs/s)
  expect(text).toContain("[DEBUG] saw </textarea><script>x</script>\\u202e")
  expect(text).toContain('to "raw": passed on')
  expect(body).not.toContain("<script>x")
  expect(entered(body)).toMatchObject({ queue: "note", record, format: "text" })
  expect(await db.query("SELECT FROM notes")).toEqual([])
  expect(await redis.client.llen("raw")).toBe(0)

  expect((await post("/try", { queue: "note", record: '{"body": 1}' })).text).toMatch(/dead letter.*body/s)
  await db.query("DROP TABLE notes")
  expect((await post("/try", { queue: "note", record })).text).toContain("millrace migratedb")
})

test("the handler gets the bytes that were meant", async () => {
  const { post } = await open()
  for (const [format, record, hex] of [
    ["text", "a\r\nb\r\n", "610a620a"],
    ["text", " é \r\n", "20c3a920"],
    ["text", "\r\na", "0a61"],
    ["text", "", ""],
    ["hex", "00 FF\r\n0d0a", "00ff0d0a"],
    ["hex", "\\x00ff", "00ff"],
    ["hex", "0x00 0x01", "0001"]
  ]) {
    const { text, body } = await post("/try", { queue: "raw", record, format })
    expect(text).toContain(`bytes [${hex}]`)
    expect((await post("/try", entered(body))).text).toContain(`bytes [${hex}]`)
  }
})

test("what cannot be tried says why, and keeps the input", async () => {
  const broken = Handler.make({ layer: Layer.fail(new Error("no key")), process: () => Effect.void })
  const { post } = await open({ raw, broken }, { raw: { maxRecordBytes: 4 } })
  for (const [queue, format, record, status, why] of [
    ["raw", "hex", "0g", 422, '"g" is not a hex digit'],
    ["raw", "hex", "abc", 422, "two digits a byte"],
    ["raw", "text", "12345", 422, "max_record_bytes"],
    ["gone", "text", "1", 404, 'No queue is called "gone"'],
    ["broken", "text", "1", 503, "no key"]
  ] as const) {
    const page = await post("/try", { queue, format, record })
    expect(page).toMatchObject({ status, text: expect.stringContaining(why) })
    expect(entered(page.body)).toMatchObject({ format, record })
  }
})

test("the address chooses the queue, and a read-only user cannot run its handler", async () => {
  const name = ' "><b>  &'
  const { get, post } = await open({ note, [name]: raw })
  expect(entered((await get(`/try?queue=${encodeURIComponent(name)}`)).body).queue).toBe(name)
  expect((await get("/try?queue=gone")).status).toBe(404)
  const guest = { name: "guest", readOnly: true }
  expect((await get("/try", guest)).text).not.toContain("Try it")
  expect((await post("/try", { queue: name, record: "1" }, guest)).status).toBe(403)
})

test("any bytes can be typed as hex", () => {
  FastCheck.assert(
    FastCheck.property(FastCheck.uint8Array(), FastCheck.constantFrom("", " ", "\n", "\\x", " 0x"), (bytes, before) => {
      const typed = Buffer.from(bytes).toString("hex").replace(/../g, `${before}$&`)
      expect(toRecord(typed, "hex")).toEqual(Either.right(Buffer.from(bytes)))
    }),
    { seed: 1 }
  )
})

test("a trial shows an emit's delay, and names the fix if its queue is not configured", async () => {
  const later = Handler.make({
    payload: Payload.text,
    process: (name) => Tx.emit(name, "x", undefined, { delay: "3 days" })
  })
  const { post } = await open({ later })
  expect((await post("/try", { queue: "later", record: "later" })).text).toContain('to "later" in 3d: x')
  expect((await post("/try", { queue: "later", record: "latter" })).text).toMatch(
    /Cannot try .* "latter", which is no configured queue/
  )
})
