import { createServer } from "node:http"
import { text } from "node:stream/consumers"
import { expect, inject, onTestFinished, test, vi } from "vitest"
import { testQueues } from "../../../src/testing/index.ts"
import { range } from "../../support/pipeline.ts"
import { until } from "../../support/wait.ts"
import { followRecipe, pasteRecipe } from "./recipe.ts"

/** A mail service on loopback. `trouble` may answer a mail's nth call itself, and otherwise the mail gets a receipt. */
const mailService = async (trouble = (_mail, _count: number, _response) => undefined) => {
  const calls = []
  const service = createServer(async (request, response) => {
    if (request.headers.authorization !== "Bearer secret") return response.writeHead(401).end()
    const mail = JSON.parse(await text(request))
    calls.push({ ...mail, key: request.headers["idempotency-key"] })
    const count = calls.filter(({ id }) => id === mail.id).length
    if (!trouble(mail, count, response)) response.end(`receipt ${mail.id}`)
  })
  await new Promise((listening) => service.listen(0, "127.0.0.1", listening))
  vi.stubEnv("MAIL_URL", `http://127.0.0.1:${service.address().port}/`)
  vi.stubEnv("MAIL_TOKEN", "secret")
  onTestFinished(() => {
    vi.unstubAllEnvs()
    service.close().closeAllConnections()
  })
  return calls
}

/** Runs the recipe's handlers under a clock that the test moves. */
const withClock = async (name: string, run) => {
  const { user, password, host, port } = inject("postgres")
  const server = `postgresql://${user}:${password}@${host}:${port}/postgres`
  const { handlers } = await pasteRecipe([name], { DATABASE_URL: server })
  await testQueues(handlers, run, { server, now: new Date("2030-01-01T00:00Z") })
}

test("each user gets one mail from two workers, and a repeated call has the same key", async () => {
  const calls = await mailService(({ id }, count, response) => {
    if (count > 1) return undefined
    if (id === "welcome-7") return response.writeHead(429, { "Retry-After": "1" }).end()
    if (id === "welcome-8") return response.writeHead(422).end("No such mailbox")
  })
  const r = await followRecipe("calling-a-service")
  // Each user is reported twice, and small claims meet on the row.
  const signups = range(80).map((n) => ({ id: `${n >> 1}`, email: `${n >> 1}@example.com` }))
  await r.push(signups, "signups")
  r.work("signups", { batchSize: 5 })
  r.work("mails")
  await r.settled()
  const dead = await r.dead("mails")
  expect(dead.map(({ reason }) => reason?.message)).toEqual([expect.stringContaining("422: No such mailbox")])
  await r.push([dead[0].bytes], "mails")
  await r.settled()

  const ids = range(40).map((n) => `welcome-${n}`)
  expect(await r.db.query("SELECT * FROM sent_mails ORDER BY length(id), id")).toEqual(
    ids.map((id) => ({ id, receipt: `receipt ${id}` }))
  )
  expect(calls.map(({ key }) => key).sort()).toEqual([...ids, "welcome-7", "welcome-8"].sort())
  expect(calls).toContainEqual({ id: "welcome-3", key: "welcome-3", to: "3@example.com", subject: "Welcome" })
})

test("a mail waits for Retry-After, or else 30 seconds, and is given up after 12 hours or a redirect", async () => {
  await mailService(({ id }, count, response) => {
    if (id === "welcome-down") return response.writeHead(503, { "Retry-After": "14400" }).end("Down")
    if (id === "welcome-moved") return response.writeHead(302, { Location: "/" }).end("Moved")
    if (count > 1) return undefined
    if (id === "welcome-cut") return response.destroy()
    return response.writeHead(429, { "Retry-After": "Tue, 01 Jan 2030 00:00:05 GMT" }).end()
  })
  await withClock("calling-a-service", async ({ push, advance }) => {
    const users = ["cut", "dated", "down", "moved"].map((id) => ({ id, email: `${id}@example.com` }))
    const { delayed } = await push("signups", users)
    expect(delayed.map(({ at }) => at.toISOString().slice(11, 19))).toEqual(["00:00:30", "00:00:30", "04:00:00"])
    expect((await advance("11 hours")).deadLetters).toHaveLength(1)
    const { rows, deadLetters } = await advance("1 hour")
    expect(rows.sent.map(({ id }) => id)).toEqual(["welcome-cut", "welcome-dated"])
    expect(deadLetters.map(({ reason }) => reason.message)).toEqual(
      ["302: Moved", "503: Down"].map((it) => expect.stringContaining(it))
    )
  })
})

const issued = (number: string, dueAt: string) => ({ type: "issued", number, email: `${number}@example.com`, dueAt })

test("an invoice is reminded of once, at its last date, unless it is paid", async () => {
  await withClock("reminder", async ({ push, advance }) => {
    const [first, moved] = ["2030-01-31T09:00:00.123456+01:00", "2030-02-28T09:00:00+01:00"]
    const reminded = ({ emits }) => emits.filter(({ queue }) => queue === "mails").map((it) => JSON.parse(it.text).to)
    await push("invoices", [
      { type: "paid", number: "early" },
      ...["early", "twice", "twice", "paid", "moved"].map((number) => issued(number, first))
    ])
    await advance("1 day")
    await push("invoices", [{ type: "paid", number: "paid" }, issued("moved", moved)])
    expect(reminded(await advance(new Date("2030-01-31T08:00:00.122Z")))).toEqual([])
    expect(reminded(await advance("1 millis"))).toEqual(["twice@example.com"])
    await push("invoices", [issued("twice", first)])
    const end = await advance(new Date(moved))
    expect(reminded(end)).toEqual(["twice@example.com", "moved@example.com"])
    expect([end.scheduled, end.deadLetters]).toEqual([[], []])
  })
})

test("a reminder goes through Redis's schedule to the mail service, behind a payment that was waiting", async () => {
  const calls = await mailService()
  const r = await followRecipe("calling-a-service", "reminder")
  const [past, soon] = [-1000, 500].map((ms) => new Date(Date.now() + ms).toISOString())
  // The payment is many claims behind its invoice, whose date has passed.
  const between = range(50).map((n) => issued(`later${n}`, "2100-01-01T00:00:00Z"))
  await r.push([issued("paid", past), ...between, { type: "paid", number: "paid" }, issued("open", soon)], "invoices")
  r.work("invoices")
  r.work("mails")
  await until(() => calls.length > 0)
  await r.settled()

  expect(calls).toMatchObject([{ to: "open@example.com", subject: "Invoice open is due" }])
  expect(await r.db.query("SELECT number FROM invoices WHERE reminded_for = due_at")).toEqual([{ number: "open" }])
  expect(await r.db.query("SELECT id FROM sent_mails")).toEqual([{ id: calls[0].id }])
})
