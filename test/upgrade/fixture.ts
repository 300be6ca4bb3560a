// The state of both servers as text that every supported version of them loads, which RDB and binary dumps are not.
import { readFileSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import { locatePsql } from "../../src/embedded/postgres-programs.ts"
import { outputOf } from "../../src/embedded/program.ts"
import type { Deployment } from "./deployment.ts"

const file = (name: string) => new URL(`fixture/${name}`, import.meta.url)

const writeLines = (name: string, values: ReadonlyArray<unknown>) => {
  const ascii = (character: string) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`
  writeFileSync(file(name), values.map((value) => `${JSON.stringify(value).replace(/[^ -~]/g, ascii)}\n`).join(""))
}

const readLines = (name: string) =>
  readFileSync(file(name), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))

/** Stores what is on the servers, with the release's own report of it. */
export const saveFixture = async ({ db, client }: Deployment, report: ReadonlyArray<unknown>) => {
  const pgDump = join(dirname(await Effect.runPromise(locatePsql)), "pg_dump")
  const dump = await outputOf(pgDump, "--no-owner", "--inserts", db.url)
  // Settings and psql's own commands differ between versions.
  const statements = dump.split("\n").filter((line) => !/^(--|SET |\\|SELECT pg_catalog\.set_config|$)/.test(line))
  writeFileSync(file("postgres.sql"), `${statements.join("\n")}\n`)
  // The keys that list the workers expire within seconds.
  const keys = (await client.keys("*")).filter((key) => !key.endsWith(":workers")).sort()
  writeLines("redis.jsonl", (await Promise.all(keys.map((key) => commandsFor(client, key)))).flat())
  writeLines("report.jsonl", report)
}

/** Puts the fixture on empty servers, and gives the release's report of it. */
export const loadFixture = async ({ db, client }: Deployment) => {
  await db.query(readFileSync(file("postgres.sql"), "utf8"))
  for (const [name, ...args] of readLines("redis.jsonl")) {
    await client.call(name, ...args.map((arg: string) => Buffer.from(arg, "latin1")))
  }
  return readLines("report.jsonl")
}

/** Replies with each byte as one character. */
const asText = (reply: unknown) =>
  Array.isArray(reply) ? reply.map(asText) : Buffer.isBuffer(reply) ? reply.toString("latin1") : reply

/** The commands that make this key again. */
const commandsFor = async (client: Redis, key: string): Promise<Array<Array<string>>> => {
  const ask = async (name: string, ...args: Array<string>) => asText(await client.callBuffer(name, ...args))
  const pairs = (flat: Array<string>) => flat.flatMap((it, index) => (index % 2 ? [] : [[it, flat[index + 1]]]))
  const type = await client.type(key)
  if (type === "list") return (await ask("LRANGE", key, "0", "-1")).map((it) => ["RPUSH", key, it])
  if (type === "hash") return pairs(await ask("HGETALL", key)).map((pair) => ["HSET", key, ...pair])
  if (type === "zset") {
    return pairs(await ask("ZRANGE", key, "0", "-1", "WITHSCORES")).map((pair) => ["ZADD", key, ...pair.reverse()])
  }
  if (type !== "stream") throw new Error(`The key ${key} holds a ${type}, which a fixture cannot`)
  const commands = (await ask("XRANGE", key, "-", "+")).map(([id, fields]) => ["XADD", key, id, ...fields])
  for (const flat of await client.xinfo("GROUPS", key)) {
    const { name, "last-delivered-id": last } = Object.fromEntries(pairs(flat))
    commands.push(["XGROUP", "CREATE", key, name, last])
    for (const [id, consumer] of await ask("XPENDING", key, name, "-", "+", "1000")) {
      commands.push(["XCLAIM", key, name, consumer, "0", id, "FORCE"])
    }
  }
  return commands
}
