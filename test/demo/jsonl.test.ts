import { readFileSync } from "node:fs"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { stringify } from "smol-toml"
import { expect, test } from "vitest"
import { readDeadLetters } from "../../src/deadletter/read.ts"
import { millrace, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

const handler = fileURLToPath(new URL("../../handlers/jsonl", import.meta.url))

/** As PostgreSQL prints them. */
const values = [
  "null",
  '"null"',
  '"x"',
  '"[1]"',
  '""',
  "[]",
  "[1, 2]",
  "true",
  "9007199254740993",
  "1.10",
  `1${"0".repeat(400)}`,
  "0.12345678901234567890123456789",
  '{"n": 18446744073709551615}',
  '"a\\tb\\\\ \\\\N \\\\u0000 😀"'
]

const refused = new Map<string | Buffer, RegExp>([
  ["{oops", /^invalid JSON/],
  ["1 2", /^invalid JSON/],
  ["", /empty/],
  [Buffer.from('"café"', "latin1"), /UTF-8/],
  ['"a\\u0000b"', /NUL/],
  ['[{"\\u0000":1}]', /NUL/],
  ['"\\ud83d"', /surrogate/],
  ["1e999999", /overflows/]
])

test("the jsonl handler keeps every value's type and digits, and explains what it refuses", async () => {
  const ddl = readFileSync(`${handler}/migrations/0001_create_documents.sql`, "utf8").split("-- migrate:down")[0]
  const [database, redis] = await Promise.all([testDatabase(ddl), testRedis()])
  await redis.client.lpush("jsonl", ...values, ...refused.keys(), '\ufeff\t{"bom":\r\n"\\ud83d\\ude00"}\n')
  const config = stringify({
    main: { exit_on_empty_queues: true, number_of_workers: 1 },
    redis: { url: redis.url },
    postgresql: { url: database.url },
    queues: { jsonl: { handler } }
  })
  expect((await millrace(["run"], { cwd: project({ "millrace.toml": config }) }).exited).code).toBe(0)

  const rows = await database.query("SELECT value::text FROM documents ORDER BY id")
  expect(rows.map((row) => row.value)).toEqual([...values, '{"bom": "😀"}'])
  const deadLetters = await Effect.runPromise(Stream.runCollect(readDeadLetters(redis.client, { name: "jsonl" })))
  expect([...deadLetters].map(({ bytes, reason }) => [bytes, reason?.message])).toEqual(
    [...refused].map(([record, reason]) => [Buffer.from(record), expect.stringMatching(reason)])
  )
})
