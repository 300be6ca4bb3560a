import { scryptSync } from "node:crypto"
import * as Either from "effect/Either"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { formatConfig } from "../../src/config/format.ts"
import { hashPassword, matchesHash, parsePasswordHash } from "../../src/config/password-hash.ts"

const decode = (text: string, env = {}) =>
  decodeConfig(Either.getOrThrow(parseDocument("/app/millrace.toml", Buffer.from(text))), env)

const hash = await hashPassword("caf\u00e9", { ln: 4, r: 8, p: 1 })
const user = (rest = "", value = hash) => `[console.users.ann]\npassword_hash = "${value}"\n${rest}`

test("the console is on loopback by default, and empty variables count as unset", () => {
  const { config, errors } = decode("", { MILLRACE_CONSOLE_PASSWORD: "", MILLRACE_CONSOLE_SECRET: "" })
  expect(errors).toEqual([])
  expect(config.console).toMatchObject({ host: "127.0.0.1", port: 4680, users: [] })
  expect(config.console).not.toHaveProperty("password")
})

test("users and variables are read, and no secret is printed", () => {
  const env = { MILLRACE_CONSOLE_PASSWORD: "hunter2", MILLRACE_CONSOLE_SECRET: "hunter2".repeat(5) }
  const { config, errors } = decode(`console.url = "HTTPS://Ops.example:443/"\n${user('groups = ["a"]')}`, env)
  expect(errors).toEqual([])
  expect(config.console).toMatchObject({
    url: "https://ops.example",
    password: "hunter2",
    secret: env.MILLRACE_CONSOLE_SECRET,
    users: [{ name: "ann", passwordHash: hash, groups: ["a"], readOnly: false }]
  })
  expect(formatConfig(config)).toContain('[console.users.ann]\npassword_hash = "** hidden **"')
  expect(formatConfig(config)).not.toMatch(/hunter2|scrypt/)
})

test.each([
  [user("", "hunter2"), /ann.password_hash: .*millrace hash-password/],
  [user("", hash.slice(0, -1)), /ann.password_hash: must be the whole line/],
  [user("", hash.replace("ln=4", "ln=30")), /ann.password_hash/],
  [user("readonly = true"), /ann.readonly: unknown key/],
  [user('groups = "a"'), /ann.groups: must be a list/],
  ['[console.users.ann]\npassword = "hunter2"', /password_hash: is required. Make one/],
  [user().replace("ann", "ann.lee"), /needs quotes: \[console.users."ann.lee"\]/],
  [`console.password = "hunter2"\n${user().replace("ann", "admin")}`, /admin: already has console.password/],
  ['console.password = ""', /must not be empty/],
  ['console.secret = "hunter2"', /32 characters/],
  ['console.url = "https://a:hunter2@ops.example"', /console.url/],
  ['console.url = "https://ops.example/millrace"', /no path/],
  ['console.allowed_hosts = ["ops.example:80"]', /without a port/],
  ['console.trusted_proxies = ["10.0.0.0/33"]', /addresses or ranges/]
])("a wrong console setting is refused without showing it: %#", (text, message) => {
  const { errors } = decode(text)
  expect(errors).toEqual([expect.stringMatching(message)])
  expect(errors.join()).not.toContain("hunter2")
})

test("a hash is salted scrypt, and matches its password however the accents are composed", async () => {
  const parsed = parsePasswordHash(hash)
  expect(parsed.key).toEqual(scryptSync("caf\u00e9", parsed.salt, 32, { N: 16, r: 8, p: 1 }))
  expect([await matchesHash("cafe\u0301", parsed), await matchesHash("cafe", parsed)]).toEqual([true, false])
  expect(await hashPassword("caf\u00e9", parsed)).not.toBe(hash)
})
