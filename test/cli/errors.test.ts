import { createHash } from "node:crypto"
import { readFileSync } from "node:fs"
import { join } from "node:path"
import { expect, test } from "vitest"
import { makeReason } from "../../src/batch/failure.ts"
import { queueKeys } from "../../src/redis/keys.ts"
import { millrace, project } from "../support/cli.ts"
import { testRedis } from "../support/servers.ts"

const records = [Buffer.from("\ufeffa\r\n\u001b[2J"), Buffer.from("b"), Buffer.of(0xff, 0, 10)]

const setUp = async () => {
  const { client, url } = await testRedis()
  const cwd = project({
    "millrace.toml": `redis.url = "${url}"\npostgresql.password = "unused"\nqueues.q.handler = "unused"`
  })
  await client.lpush("errors-q", ...records)
  for (const [i, bytes] of records.slice(0, 2).entries()) {
    const reason = makeReason("refused", `value ${i} is bad`, { sqlstate: "22003" })
    await client.hset(
      queueKeys({ name: "q" }, false).reasons,
      createHash("sha1").update(bytes).digest("hex"),
      JSON.stringify(reason)
    )
  }
  const run = async (...args: Array<string>) => {
    const command = millrace(args, { cwd })
    return { code: (await command.exited).code, stdout: command.stdout(), stderr: command.stderr() }
  }
  return { client, cwd, run }
}

test("errors groups, shows safely and exports without loss", async () => {
  const { cwd, run } = await setUp()
  const [json, shown] = await Promise.all([
    run("errors", "q", "--json"),
    run("errors", "q", "--show", "--limit", "1"),
    run("errors", "q", "--export", "out.jsonl")
  ])
  expect(JSON.parse(json.stdout).groups).toMatchObject([
    { kind: "refused", count: 2, message: "value # is bad", sqlstate: "22003", example: { text: "b" } },
    { kind: "unknown", count: 1, latest: null }
  ])
  expect(shown.stdout).toMatch(/value 0 is bad.*a\\u000d\\u000a\\u001b\[2J\n\n$/s)
  const lines = readFileSync(join(cwd, "out.jsonl"), "utf8").trimEnd().split("\n")
  const exported = lines.map((line) => JSON.parse(line))
  expect(exported.map((it) => (it.base64 ? Buffer.from(it.base64, "base64") : Buffer.from(it.text)))).toEqual(records)
})

test("a group shows its messages with their counts, and one can be dropped alone", async () => {
  const { client, run } = await setUp()
  const id = /(\w{10}) {2}1 × value 1 is bad/.exec((await run("errors", "q")).stdout)?.[1] ?? "not shown"
  expect((await run("errors", "q", "--drop", "--yes", "--reason", id)).stdout).toContain("Dropped 1 dead letter")
  expect(await client.lrangeBuffer("errors-q", 0, -1)).toEqual([records[2], records[0]])
})

test("asked for one group, errors lists all its messages", async () => {
  const { client, run } = await setUp()
  for (const record of "1234567") {
    const reason = JSON.stringify(makeReason("failure", `answered 50${record}`))
    const digest = createHash("sha1").update(record).digest("hex")
    await client
      .multi()
      .lpush("errors-q", record)
      .hset(queueKeys({ name: "q" }, false).reasons, digest, reason)
      .exec()
  }
  const [all, one] = await Promise.all([run("errors", "q"), run("errors", "q", "--reason", "failure")])
  expect(all.stdout).toMatch(/7 × failure: answered #.*and 2 with other messages/s)
  expect(one.stdout.match(/1 × answered 50\d/g)).toHaveLength(7)
})

test("dead letters stay unless the command is clear and the push works", async () => {
  const { client, run } = await setUp()
  await client.set("q", "text")
  const [unasked, mistyped, wrongType] = await Promise.all([
    run("errors", "q", "--drop"),
    run("errors", "q", "--drop", "--yes", "--reason", "refused", "--reason", "typo"),
    run("replay-errors", "q")
  ])
  expect(unasked).toMatchObject({ code: 2, stderr: expect.stringContaining("--yes") })
  expect(mistyped).toMatchObject({ code: 1, stderr: expect.stringContaining('has the reason "typo"') })
  expect(wrongType).toMatchObject({ code: 252, stderr: expect.stringContaining('"q" holds a string') })
  expect(await client.llen("errors-q")).toBe(3)

  await client.del("q")
  expect((await run("replay-errors", "q", "--reason", "unknown")).stdout).toBe('Replayed 1 dead letter to "q"\n')
  expect(await client.lrangeBuffer("q", 0, -1)).toEqual([records[2]])
})
