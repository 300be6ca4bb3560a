import { expect, test } from "vitest"
import { range } from "../support/pipeline.ts"
import { faultProxy } from "../support/proxy.ts"
import { until } from "../support/wait.ts"
import { runScripted, scriptedServers } from "./scripted.ts"

const ledgerInsert = /INSERT INTO millrace\.ledger/
const claimId = /\r\n\d{16}-[\w-]{16}\r\n/

/** The worker dies at the last of these requests: the server gets it, and the worker never sees the reply. */
const boundaries = [
  { after: "the claim", requests: [/BEGIN.*pg_advisory_xact_lock_shared/s], rows: 0, inFlight: 4 },
  { after: "the rows are sent", requests: [/a stored row/], rows: 0, inFlight: 4 },
  { after: "the ledger insert", requests: [ledgerInsert], rows: 0, inFlight: 4 },
  { after: "the Redis check", requests: [ledgerInsert, claimId], rows: 0, inFlight: 4 },
  { after: "COMMIT", requests: [ledgerInsert, /COMMIT\0/], rows: 3, inFlight: 4 },
  { after: "the acknowledgement", requests: [/COMMIT\0/, /evalsha.*told to fail/s], rows: 3, inFlight: 0 }
]

const batch = (round: number) => [undefined, "fail", "emit", undefined].map((act, i) => ({ n: round * 10 + i, act }))

test("a worker killed at each boundary between the protocol's steps leaves each record with one outcome", async () => {
  const it = await scriptedServers()
  const proxies = [await faultProxy(it.db), await faultProxy(it.redis)] as const
  const run = runScripted({ db: proxies[0].server, redis: proxies[1].server, queue: "lease_seconds = 1" })
  const refuse = (refusing: boolean) => {
    for (const { state } of proxies) state.refusing = refusing
  }

  let awaited: Array<RegExp> = []
  let batchLink: object | undefined
  const onRequest = (text: string, link: object) => {
    // A sweep commits too, but not straight after a ledger insert on its own connection.
    const isBatch = link === batchLink
    if (ledgerInsert.test(text)) batchLink = link
    else if (isBatch) batchLink = undefined
    if (text.includes("COMMIT\0") && !isBatch) return undefined
    if (!awaited[0]?.test(text)) return undefined
    awaited.shift()
    if (awaited.length > 0) return undefined
    process.kill(Number(run.pids().at(-1)), "SIGKILL")
    // The next worker is kept out until we have seen what this one left.
    refuse(true)
    return undefined
  }
  for (const { state } of proxies) state.onRequest = onRequest

  // A first batch has Redis load the scripts, so that each later request takes effect.
  await it.push(batch(0))
  await it.drained()

  for (const [index, { after, requests, rows, inFlight }] of boundaries.entries()) {
    const before = (await it.stored()).length
    awaited = [...requests]
    await it.push(batch(index + 1))
    await until(() => run.output().split("ended (SIGKILL)").length === index + 2, `the kill after ${after}`)
    const open = "SELECT FROM pg_stat_activity WHERE datname = current_database() AND xact_start IS NOT NULL"
    await until(async () => (await it.db.query(`${open} AND pid <> pg_backend_pid()`)).length === 0)
    const left = { rows: (await it.stored()).length - before, inFlight: (await it.counts()).inFlight }
    expect(left, `after ${after}`).toEqual({ rows, inFlight })
    refuse(false)
    await it.drained()
  }

  const records = range(boundaries.length + 1).flatMap(batch)
  const acting = (act: string) => records.filter((record) => record.act === act)
  expect(await it.stored()).toEqual(records.filter(({ act }) => act !== "fail").map(({ n }) => n))
  expect((await it.dead()).map(({ text }) => text).sort()).toEqual(
    acting("fail")
      .map((it) => JSON.stringify(it))
      .sort()
  )
  expect((await it.redis.client.lrange("out", 0, -1)).reverse()).toEqual(acting("emit").map(({ n }) => String(n)))
  await until(async () => (await it.db.query("SELECT FROM millrace.ledger")).length === 0, "an empty ledger")
})
