import * as Effect from "effect/Effect"
import { expect, test } from "vitest"
import { hashPassword } from "../../src/config/password-hash.ts"
import { networkOf } from "../../src/console/http/address.ts"
import { makeThrottle } from "../../src/console/http/throttle.ts"
import { assets } from "../../src/console/view/assets.ts"
import { client, serve, signedIn } from "./http-client.ts"

const secret = `secret = "${"s".repeat(32)}"\n`
const ann = async (password: string) =>
  `[console.users.ann]\npassword_hash = "${await hashPassword(password, { ln: 4, r: 8, p: 1 })}"\n`
const pathOf = (link: string) => link.slice(link.indexOf("/sign-in"))

test("without a sign-in only the sign-in page and the assets answer", async () => {
  const { url, visits } = await serve()
  const { ask, post } = client(url)
  expect(await ask("/data?a=1")).toMatchObject({ status: 303, headers: { location: "/sign-in?next=%2Fdata%3Fa%3D1" } })
  expect((await ask("/assets/../data")).status).toBe(303)
  expect((await ask("/", { headers: { "x-millrace-background": "1" } })).status).toBe(401)
  expect((await ask("/", { headers: { accept: "application/json" } })).body).toBe('{"error":"Sign in first."}')
  expect((await post("/queues/q/pause", {})).status).toBe(401)
  expect((await ask("/sign-in")).status).toBe(200)
  expect((await ask(assets.style.path)).headers["cache-control"]).toContain("immutable")
  expect(visits).toEqual([])
})

test("the link signs in once, is not spent by HEAD or a prefetch, and is never logged", async () => {
  const printed = []
  const printLink = (link) => Effect.sync(() => printed.push(link))
  const { url, signInLink, logs } = await serve("", {}, { printLink })
  const [first, second, link] = [client(url), client(url), pathOf(signInLink)]
  await first.ask(link, { method: "HEAD" })
  await first.ask(link, { headers: { "sec-purpose": "prefetch" } })
  expect((await first.ask(`${link}x`)).status).toBe(401)
  expect((await first.ask("/")).status).toBe(303)
  expect((await first.ask(link)).headers.location).toBe("/")
  expect((await first.ask("/")).body).toContain("Hello admin")
  expect((await second.ask(link)).status).toBe(401)
  expect((await second.signIn("admin", "")).body).not.toContain("token=")
  expect((await second.ask("/")).status).toBe(303)
  expect((await second.ask(pathOf(printed[0]))).status).toBe(303)
  expect(logs.join()).not.toContain(link.split("=")[1])
})

test("there is no link with a password, or when none is wanted", async () => {
  for (const server of [await serve(), await serve(await ann("x")), await serve("", {}, { mintLink: false })]) {
    expect(server.signInLink).toBeUndefined()
    expect((await client(server.url).ask("/sign-in?token=")).status).toBe(401)
    expect((await client(server.url).signIn("admin", "")).status).toBe(401)
  }
})

test("listening beyond loopback needs a password", async () => {
  await expect(serve('host = "0.0.0.0"')).rejects.toThrow("needs a password")
})

test("a wrong password and an unknown user look the same, and no password is logged", async () => {
  const { url, logs } = await serve(`password = "hunter2"\n${await ann("sesame")}`)
  const { signIn, post } = client(url)
  const wrong = await signIn("ann", "hunter2")
  expect(wrong.status).toBe(401)
  expect((await signIn("sesame", "sesame")).body.replace('"sesame"', '"ann"')).toBe(wrong.body)
  expect((await signIn("admin", "sesame")).status).toBe(401)
  expect((await post("/sign-in", { user: "ann", password: "sesame" })).status).toBe(403)
  expect((await signIn("ann", "sesame")).status).toBe(303)
  expect(logs.join()).toMatch(/Failed sign-in as ann from 127.0.0.1.*ann signed in from 127.0.0.1/)
  expect(logs.join()).not.toMatch(/sesame|hunter2/)
})

test("a sign-in leads only to a path of the console", async () => {
  const { url } = await serve()
  const after = async (next: string) => (await client(url).signIn("admin", "hunter2", next)).headers.location
  expect(await after("/data?a=%20")).toBe("/data?a=%20")
  for (const next of ["//a.example", "/\\a.example", "/\t/a.example", "https://a.example", "/\r\nx: y"]) {
    expect(await after(next)).toBe("/")
  }
})

test("guesses made at once are limited, and lock out neither a known browser nor another user", async () => {
  const { url, time } = await serve(`password = "hunter2"\n${await ann("sesame")}`)
  const [usual, guesser] = [client(url), client(url)]
  await usual.signIn("ann", "sesame")
  await usual.post("/sign-out", { _csrf: await usual.tokenOf("/") })
  const _csrf = await guesser.tokenOf("/sign-in")
  const guesses = await Promise.all(
    Array.from({ length: 12 }, (_, n) => guesser.post("/sign-in", { _csrf, user: "ann", password: `${n}` }))
  )
  expect(guesses.map((it) => it.status).sort()).toEqual([...Array(5).fill(401), ...Array(7).fill(429)])
  expect((await guesser.signIn("ann", "sesame")).status).toBe(429)
  expect((await usual.signIn("ann", "sesame")).status).toBe(303)
  expect((await client(url).signIn()).status).toBe(303)
  time.nowMs += 60_000
  expect((await guesser.signIn("ann", "sesame")).status).toBe(303)
})

test.each([
  ["[]", 429],
  ['["127.0.0.0/8"]', 303]
])("X-Forwarded-For counts only from a trusted proxy: %s", async (proxies, status) => {
  const { url } = await serve(`password = "hunter2"\ntrusted_proxies = ${proxies}`)
  const from = (hops: string) => client(url, { "x-forwarded-for": hops })
  for (let n = 0; n < 5; n++) await from(`192.0.2.${n}, 198.51.100.1`).signIn("admin", "wrong")
  expect((await from("198.51.100.1:5000").signIn()).status).toBe(429)
  expect((await from("198.51.100.2").signIn()).status).toBe(status)
})

test("the limit takes an IPv6 /64 for one client, and remembers a bounded number", () => {
  expect(networkOf("2001:db8::1")).toBe(networkOf("2001:0DB8:0:0:1:2:3:4"))
  expect(networkOf("2001:db8::1")).not.toBe(networkOf("2001:db8:0:1::1"))
  const { take } = makeThrottle(2)
  expect([..."aabca"].map((key) => take([{ key, burst: 1, everyMs: 9 }], 0))).toEqual([0, 9, 0, 0, 0])
})

test("a cookie stops working when it is changed, expires or is signed out", async () => {
  const { url, cookies, time, post, _csrf } = await signedIn({}, "session_seconds = 60")
  const [name, value] = [...cookies].find(([name]) => name.includes("session"))
  const statusWith = async (text: string) => (await client(url, {}, new Map([[name, text]])).ask("/")).status
  const [payload, signature] = value.split(".")
  const later = { ...JSON.parse(Buffer.from(payload, "base64url").toString()), startedMs: time.nowMs + 1 }
  for (const text of [`${Buffer.from(JSON.stringify(later)).toString("base64url")}.${signature}`, payload, "%", ""]) {
    expect(await statusWith(text)).toBe(303)
  }
  time.nowMs += 60_000
  expect(await statusWith(value)).toBe(303)
  time.nowMs -= 1
  expect((await post("/sign-out", {})).status).toBe(403)
  expect(await statusWith(value)).toBe(200)
  await post("/sign-out", { _csrf })
  expect([await statusWith(value), cookies.has(name)]).toEqual([303, false])
})

test("with a secret a session outlives a restart, takes new groups, and ends with its password or user", async () => {
  const [user, cookies] = [await ann("sesame"), new Map()]
  const restart = async (toml: string) => {
    const { url, visits } = await serve(toml)
    return { visits, ...client(url, { host: "localhost:1" }, cookies) }
  }
  const userAfter = async (toml: string) => {
    const { ask, visits } = await restart(toml)
    await ask("/")
    return visits[0]?.user
  }
  await (await restart(secret + user)).signIn("ann", "sesame")
  const changed = await userAfter(`${secret}${user}groups = ["a"]\nread_only = true`)
  expect(changed).toEqual({ name: "ann", groups: ["a"], readOnly: true })
  for (const toml of [user, secret, secret + (await ann("other"))]) expect(await userAfter(toml)).toBeUndefined()
})

test("two consoles on one host keep their sessions apart", async () => {
  const cookies = new Map()
  const both = [client((await serve()).url, {}, cookies), client((await serve()).url, {}, cookies)]
  for (const { signIn } of both) await signIn()
  for (const { ask } of both) expect((await ask("/")).status).toBe(200)
})

test.each([
  ["", /^millrace_session_\d+=.*Max-Age=43200; Path=\/; HttpOnly; SameSite=Lax$/],
  ['url = "https://ops.example"', /^__Host-millrace_session=.*Max-Age=43200; Path=\/; HttpOnly; Secure; SameSite=Lax$/]
])("the cookie expires, and is HttpOnly, SameSite and behind TLS Secure: %s", async (toml, cookie) => {
  const { headers } = await client((await serve(`password = "hunter2"\n${toml}`)).url).signIn()
  expect(headers["set-cookie"]).toContainEqual(expect.stringMatching(cookie))
})
