import * as Effect from "effect/Effect"
import { queueKeys } from "../../src/redis/keys.ts"
import { readStatus } from "../../src/source/operate/status.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { range } from "../support/pipeline.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, itemsHandler, queueProject, startRun } from "../support/workers.ts"

export const numbered = (count: number) => range(count).map((n) => ({ n }))
export const stored = async (p) => (await p.db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)
export const transactions = async (p) => (await p.db.query("SELECT DISTINCT tx FROM items")).length
export const ddl = `${itemsDdl}; ALTER TABLE items ADD tx bigint DEFAULT txid_current()`

export const untilHeld = (p) =>
  until(async () => {
    const { state, cause } = await Effect.runPromise(readStatus(p.redis.client, { name: "q" }))
    return state === "held" && cause
  })

/** Leaves the records in a claim that has lost its worker twice, which spares starting those two. */
export const pushOrphaned = async (p, records) => {
  await p.push(records)
  const { client } = p.redis
  const source = redisSource(p.queueConfig(), client, client)
  for (const holder of ["first", "second"]) {
    const claim = await Effect.runPromise(source.claim(holder, records.length))
    if (claim._tag === "Claim") await client.zadd(queueKeys({ name: "q" }, false).leases, 0, claim.id)
  }
}

export const start = (p, before: string, { module = "", files = {} } = {}) => {
  const handler = `${itemsHandler(before)}\nimport { existsSync } from "node:fs"\n${module}`
  const cwd = queueProject({ ...p, handler, files, queue: "lease_seconds = 2\ntimeout_seconds = 2" })
  return { ...startRun(cwd), cwd }
}

export const throwSoon = 'setTimeout(() => { throw new Error("the rates service is down") }, 1)'
