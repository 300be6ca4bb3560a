import * as Either from "effect/Either"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { formatConfig } from "../../src/config/format.ts"
import { redisTls } from "../../src/config/redis-tls.ts"

const decode = (text: string) => decodeConfig(Either.getOrThrow(parseDocument("/app/m.toml", Buffer.from(text))), {})
const redis = (lines: string) => decode(`postgresql.password = "x"\n[redis]\npassword = "x"\n${lines}`)
const cluster = 'cluster = ["a:1", "[::1]:2"]'
const sentinels = 'sentinels = ["a:1"]\nname = "events"'
const queues = (...names: Array<string>) => names.map((name) => `\n[queues."${name}"]\nhandler = "h"`).join("")

test.each([
  ['sentinels = ["a:1"]', "redis.name: is required"],
  [`${sentinels}\n${cluster}`, "redis.cluster: cannot go with redis.sentinels"],
  [`${cluster}\ndatabase = 1`, "redis.database: must be 0"],
  [`${cluster}\nurl = "redis://a/1"`, "redis.database: must be 0"],
  ['cluster = ["a"]', 'redis.cluster: must be a list of "host:port"'],
  [cluster + queues("a}b"), "would split its keys"],
  [cluster + queues("a{}{b}"), "would split its keys"],
  [cluster + queues("a", "{a}"), "would share errors-{a}"]
])("%j is refused", (lines, error) => {
  expect(redis(lines).errors).toEqual([expect.stringContaining(error)])
})

test.each([
  ['name = "events"', "redis.name: has no effect"],
  [`${cluster}\nhost = "a"`, "redis.host: has no effect"],
  [cluster + queues("a", "errors-{a}"), "consumes the dead letters"]
])("%j draws a warning", (lines, warning) => {
  expect(redis(lines)).toMatchObject({ errors: [], warnings: [expect.stringContaining(warning)] })
})

test.each([cluster + queues("a{b", "{a}b}"), `${sentinels}\ndatabase = 2\nsentinel_password = "hush"${queues("a}b")}`])(
  "%j is printed without its passwords, and loads back the same",
  (lines) => {
    const { config, errors } = redis(lines)
    const printed = formatConfig(config)
    expect(errors).toEqual([])
    expect(printed).not.toContain("hush")
    const restored = printed.replace(/(sentinel_password = ).*/, '$1"hush"').replaceAll("** hidden **", "x")
    expect(decode(restored)).toEqual({ config, errors: [], warnings: [] })
  }
)

test("the certificates of Sentinels and Cluster nodes are not checked against the unused host", () => {
  for (const lines of [cluster, sentinels]) {
    expect(Either.getOrThrow(redisTls(redis(lines).config.redis))).not.toHaveProperty("servername")
  }
})
