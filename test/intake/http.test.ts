import { createHmac } from "node:crypto"
import { once } from "node:events"
import { gzipSync } from "node:zlib"
import * as Effect from "effect/Effect"
import * as FastCheck from "effect/FastCheck"
import * as Fiber from "effect/Fiber"
import { describe, expect, test } from "vitest"
import type { Verifier } from "../../src/handler/verify/verifier.ts"
import { Verify } from "../../src/index.ts"
import { makeBudget } from "../../src/intake/http/budget.ts"
import { makePusher } from "../../src/intake/http/pusher.ts"
import { openRedis } from "../../src/redis/connection.ts"
import { queueWith } from "../support/config.ts"
import { faultProxy } from "../support/proxy.ts"
import { runScoped, testRedis } from "../support/servers.ts"
import { until } from "../support/wait.ts"
import { head, LINES, testIntake } from "./stage.ts"

const GZIP = { "content-encoding": "gzip" }

type Options = Parameters<typeof testIntake>

const stage = async (config?: Options[1], queues?: Options[2]) => {
  const redis = await testRedis()
  /** Oldest first. */
  const queued = async (name = "q") => (await redis.client.lrange(name, 0, -1)).reverse()
  return { redis, queued, ...(await testIntake(redis.config, config, queues)) }
}

describe("records", () => {
  test("any body is one record, byte for byte, gzip or not", async () => {
    const { post, redis } = await stage()
    const bodies = FastCheck.sample(FastCheck.uint8Array({ minLength: 1 }), { seed: 1, numRuns: 20 }).map(Buffer.from)
    bodies.push(Buffer.from("\ufeff{\r\n}\n\n"), gzipSync("stays packed"), Buffer.alloc(700_000, "0123456"))
    for (const body of bodies) {
      for (const answer of [await post(body), await post(gzipSync(body), { "content-encoding": "GZIP" })]) {
        expect(answer).toMatchObject({ status: 202, accepted: 1 })
        expect((await redis.client.rpopBuffer("q")).equals(body)).toBe(true)
      }
    }
    expect(await post("")).toMatchObject({ status: 400, error: expect.stringContaining("empty") })
  })

  test("JSON Lines are read like a file, under each of their types", async () => {
    const { post, queued, redis } = await stage()
    const text = "\ufeff1\r\n\r\n \n2\n3"
    const types = ["Application/X-NDJSON; charset=utf-8", "application/jsonl", "application/x-jsonlines"]
    for (const type of types) expect(await post(text, { "content-type": type })).toMatchObject({ accepted: 3 })
    await post(Buffer.from(text, "utf16le"), LINES)
    await post(Buffer.concat([gzipSync("1\n2"), gzipSync("\n3\n")]), { ...LINES, ...GZIP })
    await post(Buffer.concat([gzipSync(text), Buffer.alloc(9)]), { ...LINES, ...GZIP })
    for (const saved of ["1\r2\r3\r", "[\n 1,\n 2,\n 3\n]\n"]) await post(saved, LINES)
    const unreadable = {
      "Content-Encoding: gzip": gzipSync(text),
      "zip archive": "PK\x03\x04\n",
      "line 4": "[\n1,\n2,\n}"
    }
    for (const [why, body] of Object.entries(unreadable)) {
      expect(await post(body, LINES)).toMatchObject({ status: 400, error: expect.stringContaining(why) })
    }
    expect((await queued()).join()).toBe(Array(8).fill("1,2,3").join())
    expect(await post("\n", LINES)).toMatchObject({ status: 202, accepted: 0 })
    expect(await post(Buffer.of(0xff, 0xfe, 0, 0), LINES)).toMatchObject({ status: 400 })

    await redis.client.del("q")
    const many = Array.from({ length: 150_000 }, (_, i) => String(i))
    expect(await post(many.join("\n"), LINES)).toMatchObject({ accepted: many.length })
    expect((await queued()).join()).toBe(many.join())
  })

  test("requests at once each keep their records together and in order", async () => {
    const { post, queued } = await stage()
    const bodies = Array.from({ length: 40 }, (_, i) => `${i}a\n${i}b\n${i}c`)
    await Promise.all(bodies.map((body) => post(body, LINES)))
    const all = (await queued()).join("\n")
    expect(all.match(/.+\n.+\n.+/g).sort()).toEqual(bodies.sort())
  })

  test("pipelined requests keep their order, and an offer of HTTP/2 is passed over", async () => {
    const { raw, queued } = await stage()
    const packed = gzipSync("1")
    const { reads } = raw(
      Buffer.concat([
        Buffer.from(head("Content-Encoding: gzip", `Content-Length: ${packed.length}`)),
        packed,
        Buffer.from(`${head("Content-Length: 1")}2${head("Connection: Upgrade", "Upgrade: h2c", "Content-Length: 1")}3`)
      ])
    )
    await reads(/(202 Accepted.*){3}/s)
    expect(await queued()).toEqual(["1", "2", "3"])
  })

  test("a push follows the queue's kind, and a stream of whole entries refuses what is not flat", async () => {
    const { post, redis } = await stage({}, { r: { pushedBy: "rpush" }, q: { source: "stream", field: "*" } })
    await post("1\n2", LINES, "/queues/r")
    expect(await redis.client.lrange("r", 0, -1)).toEqual(["1", "2"])
    expect(await post('{"a":"1"}\n\n[]', LINES)).toMatchObject({ status: 400, error: expect.stringMatching(/^Line 3/) })
    expect(await post('{"a":{}}')).toMatchObject({ status: 400, error: expect.stringContaining("flat") })
    await post('{"b":"2"}')
    expect((await redis.client.xrange("q", "-", "+")).map(([, fields]) => fields)).toEqual([["b", "2"]])
  })

  test("only a POST to a known queue in a known encoding is taken", async () => {
    const name = "café/a b%"
    const { post, raw, url, queued, meter } = await stage({}, { q: {}, [name]: {} })
    expect(await post("1", {}, `/queues/${encodeURIComponent(name)}?from=test`)).toMatchObject({ status: 202 })
    for (const path of ["/", "/queues/", "/queues/other", "/queues/%E0", "/queues/q/more", "/queues/constructor"]) {
      expect(await post("1", {}, path)).toMatchObject({ status: 404 })
    }
    for (const method of ["GET", "HEAD", "PUT", "OPTIONS"]) {
      const { status, headers } = await fetch(`${url}/queues/q`, { method })
      expect([status, headers.get("allow")]).toEqual([405, "POST"])
    }
    expect(await post("1", { "content-encoding": "br" })).toMatchObject({ status: 415 })
    await raw(head("Transfer-Encoding: gzip, chunked")).reads(/^HTTP\/1.1 415/)
    const withGap = Buffer.concat([gzipSync("1"), Buffer.of(0), gzipSync("2")])
    for (const body of ["plain", gzipSync("cut short").subarray(0, -3), withGap]) {
      expect(await post(body, GZIP)).toMatchObject({ status: 400, error: expect.stringContaining("not valid gzip") })
    }
    expect([await queued(name), await queued()]).toEqual([["1"], []])
    expect([meter.of("").requests, meter.of("q").requests]).toEqual([{ 404: 6 }, { 400: 3, 405: 4, 415: 2 }])
  })
})

describe("who may post", () => {
  test("a wrong token is refused before the body, and is never logged", async () => {
    const { post, raw, queued, logged } = await stage({ token: "open-sesame" })
    for (const authorization of ["", "Bearer", "Bearer open-sesam", "Bearer open-sesame!", "Basic open-sesame"]) {
      const { status, headers } = await post("no", { authorization })
      expect([status, headers.get("www-authenticate")]).toEqual([401, "Bearer"])
    }
    const asking = raw(head("Authorization: Bearer wrong", "Expect: 100-continue", "Content-Length: 9"))
    await asking.reads(/^HTTP\/1.1 401.*The token is wrong/s)
    await post("yes", { authorization: "bearer open-sesame", origin: "https://example.com" })
    expect(await queued()).toEqual(["yes"])
    expect(logged()).toMatch(/^Refused a request with 401: No token[^\n]*$/)
  })

  test("with no token, a web page and another host's name are refused", async () => {
    const { post, raw, queued, logged } = await stage({}, { q: {}, signed: { verify: () => true } })
    expect(logged()).toMatch(/any program on this machine can post to q$/)
    for (const origin of ["https://example.com", "null"])
      expect(await post("1", { origin })).toMatchObject({ status: 403 })
    await raw(`${head("Content-Length: 1").replace("localhost", "example.com")}1`).reads(/^HTTP\/1.1 403/)
    expect(await queued()).toEqual([])
  })

  test("it does not start beyond loopback with an open queue, nor anywhere without a verifier's secret", async () => {
    const { config } = await testRedis()
    const queues = { signed: { verify: () => true }, open: {} }
    await expect(testIntake(config, { host: "0.0.0.0" }, queues)).rejects.toThrow(
      /^Invalid configuration:\n\* queue "open" .* Set intake.token[^\n]*$/
    )
    const verify = Verify.hmac({ scheme: "stripe", secret: "" })
    await expect(testIntake(config, { token: "t" }, { q: { verify } })).rejects.toThrow(/"q".*missing or empty/)
  })

  test("a verifier sees the body as it was sent, and takes the place of the token", async () => {
    const body = gzipSync("1\n2")
    const verify: Verifier = (it) => it.queue === "q" && it.body.equals(body) && it.headers["x-key"] === "k"
    const { post, queued } = await stage({ token: "t" }, { q: { verify } })
    expect(await post(body, { ...LINES, ...GZIP, authorization: "Bearer t" })).toMatchObject({ status: 401 })
    expect(await post(body, { ...LINES, ...GZIP, "X-Key": "k" })).toMatchObject({ status: 202 })
    expect(await queued()).toEqual(["1", "2"])
  })

  test("a wrong signature gets 401 with the reason, whether its body comes with the headers or after them", async () => {
    const { raw, queued } = await stage({}, { q: { verify: Verify.hmac({ scheme: "github", secret: "s" }) } })
    const signature = `X-Hub-Signature-256: sha256=${createHmac("sha256", "s").update("1").digest("hex")}`
    for (const [body, answer] of Object.entries({ 1: /202 Accepted/, 2: /401 Unauthorized.*does not match/s })) {
      await raw(head(signature, "Content-Length: 1") + body).reads(answer)
      await raw(`${head(signature, "Transfer-Encoding: chunked")}1\r\n${body}\r\n0\r\n\r\n`).reads(answer)
    }
    expect(await queued()).toEqual(["1", "1"])
  })

  test("nothing but a verifier's true lets a request in", async () => {
    const cases: Record<string, readonly [() => unknown, number]> = {
      promise: [async () => true, 202],
      effect: [() => Effect.succeed(true), 202],
      no: [async () => false, 401],
      truthy: [() => "true", 401],
      nothing: [() => Effect.void, 401],
      throws: [() => JSON.parse("private"), 401],
      rejects: [() => Promise.reject(true), 401],
      fails: [() => Effect.fail(true), 401],
      interrupts: [() => Effect.interrupt, 401],
      hangs: [() => new Promise(() => {}), 503],
      "hangs for good": [() => Effect.uninterruptible(Effect.never), 503]
    }
    const queues = Object.entries(cases).map(([name, [verify]]) => [name, { verify }])
    const { post, queued, logged } = await stage({ timeoutSeconds: 2 }, Object.fromEntries(queues))
    const check = async ([name, [, status]]: [string, readonly [unknown, number]]) => {
      const answer = await post("1", {}, `/queues/${name}`)
      expect([name, answer.status, await queued(name)]).toEqual([name, status, status === 202 ? ["1"] : []])
      expect(answer.error ?? "").not.toContain("private")
    }
    await Promise.all(Object.entries(cases).map(check))
    expect(logged()).toMatch(/`verify` failed: .*private/)
    expect(logged()).toContain("must give true or false, and gave string")
  })
})

describe("limits", () => {
  test("what is too large is refused whole, with the key to raise", async () => {
    const { post, raw, queued } = await stage({ maxRequestBytes: 3_000_000 }, { q: { maxRecordBytes: 10 } })
    const tooLarge = (text: RegExp) => ({ status: 413, error: expect.stringMatching(text) })
    expect(await post("x".repeat(11))).toMatchObject(tooLarge(/10 bytes.*max_record_bytes/))
    expect(await post(gzipSync("x".repeat(11)), GZIP)).toMatchObject(tooLarge(/inflated.*max_record_bytes/))
    expect(await post(`1\n\n${"x".repeat(11)}\n`, LINES)).toMatchObject(tooLarge(/^Line 3 .*max_record_bytes/))
    expect(await post(gzipSync(Buffer.alloc(3_000_001)), { ...LINES, ...GZIP })).toMatchObject(
      tooLarge(/inflated.*intake.max_request_bytes/)
    )
    expect(await post("\n".repeat(1_000_001), LINES)).toMatchObject(tooLarge(/1000000 lines/))
    await raw(head("Content-Length: 11", "Expect: 100-continue")).reads(/^HTTP\/1.1 413/)
    await raw(`${head("Transfer-Encoding: chunked")}6\r\n123456\r\n5\r\n12345\r\n`).reads(/^HTTP\/1.1 413/)

    const asking = raw(head("Content-Length: 10", "Expect: 100-continue"))
    await asking.reads(/^HTTP\/1.1 100 Continue/)
    asking.socket.write("0123456789")
    await asking.reads(/202 Accepted/)
    expect(await queued()).toEqual(["0123456789"])
  })

  test("a client that sends all before it reads still gets the refusal", async () => {
    const { raw, post } = await stage()
    const body = Buffer.alloc(20_000_000)
    const { socket, reads } = raw(head(`Content-Length: ${body.length}`, "Connection: close"))
    socket.pause()
    expect(await new Promise((sent) => socket.write(body, sent))).toBeFalsy()
    socket.resume()
    await reads(/^HTTP\/1.1 413.*max_record_bytes/s)
    expect(await post(body)).toMatchObject({ status: 413 })
  })

  test("slow headers, a stalled body and a trickle get 408 and are cut off, and a body cut short is dropped", async () => {
    const { raw, queued, meter } = await stage({ timeoutSeconds: 1.5 })
    const trickle = raw(head("Content-Length: 100000"))
    const dripping = setInterval(() => trickle.socket.write("x"), 20)
    trickle.socket.on("close", () => clearInterval(dripping))
    for (const client of [raw(""), raw("POST /queues/q HTTP/1.1\r\n"), raw(`${head("Content-Length: 2")}1`), trickle]) {
      await client.reads(/^HTTP\/1.1 408/)
      await until(() => client.socket.destroyed)
    }
    raw(`${head("Content-Length: 9", "Content-Type: application/x-ndjson")}1\n2\n`).socket.end()
    await until(() => meter.of("q").requests[400] === 1)
    expect(await queued()).toEqual([])
  })

  test("while requests hold all the memory, others get 503, and it comes back when their clients leave", async () => {
    const { raw, post } = await stage({ maxBufferedBytes: 100 })
    const holder = raw(`${head("Content-Length: 200")}${"x".repeat(150)}`)
    await until(async () => (await post("1")).status === 503)
    holder.socket.destroy()
    await until(async () => (await post("x".repeat(500))).status === 202)
  })

  test("a client that leaves before its answer holds no memory", async () => {
    const verify: Verifier = ({ body }) => {
      if (body.length === 2) return true
      inVerifier.socket.resetAndDestroy()
      return Effect.never
    }
    const { raw, post, meter } = await stage({ maxBufferedBytes: 1 }, { q: { verify } })
    const before = Fiber.unsafeRoots()
    const inVerifier = raw(`${head("Content-Length: 3")}123`)
    await once(inVerifier.socket, "close")
    raw(head("Transfer-Encoding: chunked")).socket.end()
    await until(() => meter.of("q").requests[400] === 1)
    await until(() => Fiber.unsafeRoots().every((fiber) => before.includes(fiber)))
    expect(await post("12")).toMatchObject({ status: 202 })
  })

  test("of requests that do not fit together, one gets through", () => {
    const newShare = makeBudget(10)
    const [first, second] = [newShare(), newShare()]
    expect([first.take(5), second.take(5), first.take(50)]).toEqual([undefined, undefined, undefined])
    expect(second.take(1)?.status).toBe(503)
    first.release()
    expect(second.take(50)).toBeUndefined()
  })
})

describe("Redis", () => {
  const retryLater = (answer: { status: number; headers: Headers; error?: string }) => {
    expect([answer.status, answer.headers.get("retry-after")]).toEqual([503, "2"])
    return answer.error
  }

  test("away or full gives 503, and requests pass once it is back", async () => {
    const { post, redis, queued } = await stage()
    await redis.client.config("SET", "maxmemory", "1")
    expect(retryLater(await post("1\n2", LINES))).toMatch(/full. Nothing was pushed/)
    await redis.client.config("SET", "maxmemory", "0")
    await Effect.runPromise(redis.server.stop("crash"))
    expect(retryLater(await post("3"))).not.toContain(String(redis.config.port))
    await Effect.runPromise(redis.server.start)
    await until(async () => (await post("4")).status === 202)
    expect(await queued()).toEqual(["4"])
  })

  test("silent gives 503, which says whether the records may have been pushed", async () => {
    const redis = await testRedis()
    const proxy = await faultProxy(redis)
    const { post } = await testIntake(proxy.server.config)
    const sent = proxy.once(/lpush/, "go silent")
    const first = post("1")
    await sent
    expect(retryLater(await post("2"))).toContain("Nothing was pushed")
    expect(retryLater(await first)).toContain("all of the records or none")
    expect(retryLater(await post("3"))).toContain("Nothing was pushed")
    proxy.cutAll()
    await until(async () => (await post("4")).status === 202)
    expect(await redis.client.lrange("q", 0, -1)).toEqual(["4", "1"])
  })

  test("requests share a command, but not its refusal", async () => {
    const { config, client } = await testRedis()
    const queue = queueWith()
    const push = await runScoped(Effect.flatMap(openRedis(config), (redis) => makePusher(redis, queue)))
    const together = (...records: Array<string>) =>
      Promise.all(records.map((it) => new Promise((done) => push([Buffer.from(it)], (refusal) => done(!refusal)))))
    await together("1", "2", "3")
    expect(await client.info("commandstats")).toContain("cmdstat_lpush:calls=1,")
    await together("x".repeat(20_000))
    const used = Number(/used_memory:(\d+)/.exec(await client.info("memory"))[1])
    await client.config("SET", "maxmemory", used + 400_000)
    expect(await together("4", "x".repeat(450_000), "5")).toEqual([true, false, true])
  })
})

test("draining takes no new connection, and answers the request in hand", async () => {
  const { raw, post, drain, queued } = await stage()
  const { socket, reads } = raw(head("Content-Length: 1", "Expect: 100-continue"))
  await reads(/100 Continue/)
  const drained = Effect.runPromise(drain)
  await expect(post("late")).rejects.toThrow("fetch failed")
  socket.write("1")
  await Promise.all([drained, once(socket, "close"), reads(/202 Accepted.*connection: close/is)])
  expect(await queued()).toEqual(["1"])
})
