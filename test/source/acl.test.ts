import { readdirSync } from "node:fs"
import { join } from "node:path"
import { Effect } from "effect"
import { expect, test } from "vitest"
import { openPool } from "../../src/postgres/pool.ts"
import { checkRequirements } from "../../src/processor/requirements.ts"
import { connectRedis } from "../../src/redis/connection.ts"
import { redisShortcomings } from "../../src/redis/requirements.ts"
import { readCounts } from "../../src/source/operate/counts.ts"
import { pushRecords } from "../../src/source/operate/push.ts"
import { redisSource } from "../../src/source/redis-source.ts"
import { readPage, root } from "../docs/examples.ts"
import { documentedRules } from "../support/acl.ts"
import { millrace } from "../support/cli.ts"
import { queueWith } from "../support/config.ts"
import { runScoped, testDatabase, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { itemsDdl, queueProject, startRun } from "../support/workers.ts"

const RPUSH_ROW = 'A list with `pushed_by = "rpush"`'
const commands = documentedRules("", "Every queue", "A list", RPUSH_ROW, "A stream", "A database other than 0")
const keys = ["q", "s"].flatMap((name) => documentedRules(name, "Keys"))

/** A Redis with the user "worker", who has the documented rules, on database 3. */
const restrictedRedis = async () => {
  const { client, config } = await testRedis()
  const setUser = (...rules: Array<string>) => client.call("ACL", "SETUSER", "worker", ...rules)
  await setUser("on", `>${config.password}`, ...keys, ...commands)
  const url = `redis://worker:${config.password}@${config.host}:${config.port}/3`
  return { client, setUser, url, config: { ...config, username: "worker", database: 3 } }
}

test("a user with the documented rules runs every command, on a database other than 0", async () => {
  const [db, redis] = await Promise.all([testDatabase(itemsDdl), restrictedRedis()])
  const cwd = queueProject({ db, redis, queue: '[queues.s]\nhandler = "./handler"\nsource = "stream"\ntrim = true' })
  const succeeds = async (args: Array<string>, input?: string) => {
    const command = millrace(args, { cwd, input })
    expect((await command.exited).code, command.output()).toBe(0)
    return command.stdout()
  }
  const onBoth = (name: string, input?: string) => Promise.all(["q", "s"].map((it) => succeeds([name, it], input)))
  const stored = async () => (await db.query("SELECT n FROM items ORDER BY n")).map(({ n }) => n)

  const run = startRun(cwd)
  await onBoth("push", '{"n":1}\n{"n":-1}\n')
  await redis.client.select(3)
  await until(async () => (await redis.client.exists("errors-q", "errors-s")) === 2, run.output)
  const [status, errors] = await Promise.all([succeeds(["status"]), succeeds(["errors", "s"])])
  expect(status).toMatch(/^s +0 +0 +0 +0 +1 /m)
  expect(errors).toContain("items_n_check")
  await db.query("ALTER TABLE items DROP CONSTRAINT items_n_check")
  await onBoth("replay-errors")
  await until(async () => (await stored()).length === 4)
  run.kill()
  expect((await run.exited).code).toBe(0)
  expect(await stored()).toEqual([-1, -1, 1, 1])
  expect(await redis.client.call("ACL", "LOG")).toEqual([])
  expect(await redis.client.info("keyspace")).not.toContain("db0")
})

test("every command in the scripts is documented", () => {
  const used = readdirSync(join(root, "src"), { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => [
      ...readPage(join("src", file)).matchAll(/(?<!=> )redis\.p?call\(("X(?:GROUP|INFO)", "\w+"|[^,)]+)/g)
    ])
    // A call that does not spell out its command matches no rule.
    .map(([, name]) => `+${name.toLowerCase().replace(", ", "|").replaceAll('"', "")}`)
  expect(used).toEqual(expect.arrayContaining(["+hget", "+xgroup|setid"]))
  expect(used.filter((name) => !commands.includes(name))).toEqual([])
})

test("with the documented rules, stream entries that do not fit a claim come in the next", async () => {
  const { config } = await restrictedRedis()
  const queue = queueWith({ name: "s", source: "stream", group: "g", field: "f", leaseSeconds: 60 })
  const redis = await runScoped(connectRedis(config))
  const records = [1, 2].map((fill) => Buffer.alloc(3 * 2 ** 20, fill))
  await runScoped(pushRecords(redis, queue, records))
  const claims = await runScoped(Effect.forEach(["a", "b"], (it) => redisSource(queue, redis, redis).claim(it, 10)))
  expect(claims.map(({ records }) => records.map((bytes) => bytes[0]))).toEqual([[1], [2]])
})

test("a permission that a script lacks is a fault to mend, and no outage", async () => {
  const { config, setUser } = await restrictedRedis()
  const redis = await runScoped(connectRedis(config))
  await setUser("-llen")
  expect(await runScoped(Effect.flip(readCounts(redis, { name: "q" })))).toMatchObject({
    badKey: true,
    message: expect.stringMatching(/^NOPERM /)
  })
})

test("a connection that may no longer select its database does not go on in database 0", async () => {
  const { client, config, setUser } = await restrictedRedis()
  const redis = await runScoped(connectRedis(config))
  const push = () => runScoped(Effect.either(pushRecords(redis, { name: "q" }, [Buffer.from("a")])))
  await setUser("-select")
  await client.call("CLIENT", "KILL", "USER", "worker")
  await until(async () => /NOPERM.*'select'/.test((await push()).left?.message))
  await setUser("+select")
  await until(async () => (await push())._tag === "Right")
  expect((await client.info("keyspace")).match(/db\d+/g)).toEqual(["db3"])
})

test("each missing permission is named, and the check leaves no key behind", async () => {
  const { client, config, setUser } = await restrictedRedis()
  const queues = [
    { name: "q", pushedBy: "rpush" },
    { name: "s", source: "stream", group: "g" }
  ] as const
  const redis = await runScoped(connectRedis(config))
  const check = async () => String(await runScoped(redisShortcomings(redis, config, queues)))
  expect(await check()).toBe("")
  for (const rule of commands.filter((it) => it !== "+select")) {
    await setUser("-@all", ...commands.filter((it) => it !== rule))
    expect((await check()).split(" ").at(-1)).toBe(rule)
  }
  for (const rule of keys) {
    await setUser(...commands, "resetkeys", ...keys.filter((it) => it !== rule))
    expect(await check()).toBe(`The Redis user "worker" lacks permissions. Run: ACL SETUSER worker ${rule}`)
  }
  await setUser(...keys, "-rpush")
  expect(await runScoped(redisShortcomings(redis, config, [{ name: "q" }]))).toEqual([])
  expect(await client.info("keyspace")).not.toContain("keys=")
  await setUser("-select")
  expect((await runScoped(Effect.flip(connectRedis(config)))).message).toContain("'select'")
})

test("run refuses to start without a permission", async () => {
  const [db, redis] = await Promise.all([testDatabase(), restrictedRedis()])
  await redis.setUser("-ltrim")
  const run = startRun(queueProject({ db, redis }))
  expect((await run.exited).code).toBe(1)
  expect(run.stderr()).toContain("ACL SETUSER worker +ltrim")
})

test("servers older than Redis 6.2 and PostgreSQL 13 are refused", async () => {
  const db = await testDatabase()
  await db.query(`ALTER DATABASE ${db.config.database} SET search_path = public, pg_catalog`)
  const check = async (redisVersion: string, postgresVersion: string) => {
    await db.query(`
      CREATE OR REPLACE FUNCTION public.current_setting(text) RETURNS text LANGUAGE sql AS $$
        SELECT CASE $1 WHEN 'server_version' THEN '${postgresVersion}' ELSE pg_catalog.current_setting($1) END $$`)
    const redis = Object.create({ info: async () => `# Server\r\nredis_version:${redisVersion}\r\n` })
    const config = { redis: { host: "", port: 0, password: "", database: 0, ssl: false }, queues: [] }
    const checked = Effect.flatMap(openPool(db.config, 1), (pool) => checkRequirements(config, redis, { pool }))
    return Effect.runPromise(Effect.merge(Effect.mapError(Effect.scoped(checked), ({ message }) => message)))
  }
  expect(await check("6.2.0", "13.0")).toBeUndefined()
  expect(await check("10.0.1", "19beta1")).toBeUndefined()
  expect(await check("6.0.20", "12.22")).toBe(
    "Redis 6.0.20 is too old. Upgrade it to 6.2 or later\nPostgreSQL 12.22 is too old. Upgrade it to 13 or later"
  )
})
