import { isIP } from "node:net"
import * as Either from "effect/Either"
import type { ConsoleConfig, ConsoleUser } from "./config.ts"
import type { Keys } from "./keys.ts"
import { parsePasswordHash } from "./password-hash.ts"
import { type Section, withDefaults } from "./section.ts"
import * as Value from "./values.ts"
import { type Environment, fillFromVariables, listenVariables } from "./variables.ts"

const textWhere =
  (isValid: (text: string) => boolean, reason: string): Value.Reader<string> =>
  (value) =>
    Either.filterOrLeft(Value.string(value), isValid, () => reason)

const listOf =
  (isValid: (text: string) => boolean, what: string): Value.Reader<ReadonlyArray<string>> =>
  (value) =>
    Array.isArray(value) && value.every((item) => typeof item === "string" && isValid(item))
      ? Either.right(value)
      : Either.left(`must be a list of ${what}`)

const isOrigin = (text: string): boolean =>
  /^https?:\/\//i.test(text) && URL.canParse(text) && new URL(text).href === `${new URL(text).origin}/`

const origin: Value.Reader<string> = (value) =>
  Either.map(
    textWhere(isOrigin, 'must be like "https://millrace.example.com", with no path, query or user')(value),
    (text) => new URL(text).origin
  )

const isRange = (text: string): boolean => {
  const [, address = "", bits = "0"] = /^([^/%]+)(?:\/(\d+))?$/.exec(text) ?? []
  return isIP(address) !== 0 && Number(bits) <= (isIP(address) === 4 ? 32 : 128)
}

export const consoleKeys: Keys<Omit<ConsoleConfig, "users">> = {
  host: { name: "host", read: Value.host, default: "127.0.0.1" },
  port: { name: "port", read: Value.integer(0, 65535), default: 4680 },
  password: { name: "password", read: Value.nonEmptyString, secret: true },
  url: { name: "url", read: origin },
  allowedHosts: {
    name: "allowed_hosts",
    read: listOf((text) => /^[\w.-]+$/.test(text), 'host names without a port, such as ["millrace.internal"]'),
    default: []
  },
  trustedProxies: {
    name: "trusted_proxies",
    read: listOf(isRange, 'IP addresses or ranges, such as ["127.0.0.1", "10.0.0.0/8"]'),
    default: []
  },
  secret: {
    name: "secret",
    read: textWhere((text) => text.length >= 32, "must have 32 characters or more. Make one: openssl rand -hex 32"),
    secret: true
  },
  sessionSeconds: { name: "session_seconds", read: Value.integer(1, 365 * 24 * 3600), default: 12 * 3600 },
  maxRequestBytes: { name: "max_request_bytes", read: Value.integer(1024, 2 ** 28), default: 16 * 1024 * 1024 }
}

export const userKeys: Keys<Omit<ConsoleUser, "name">> = {
  passwordHash: {
    name: "password_hash",
    read: textWhere(
      (text) => parsePasswordHash(text) !== undefined,
      "must be the whole line, from $scrypt$ on, that this prints: millrace hash-password"
    ),
    secret: true
  },
  groups: { name: "groups", read: listOf((text) => text !== "", 'names, such as ["support"]'), default: [] },
  readOnly: { name: "read_only", read: Value.boolean, default: false }
}

const variables = { ...listenVariables, password: "MILLRACE_CONSOLE_PASSWORD", secret: "MILLRACE_CONSOLE_SECRET" }

/** The `[console]` table and its users. */
export const decodeConsole = (section: Section, env: Environment): ConsoleConfig => {
  // An empty variable counts as unset.
  const set = Object.fromEntries(Object.values(variables).map((name) => [name, env[name] || undefined]))
  const given = fillFromVariables(section, consoleKeys, variables, set, section.fields(consoleKeys, ["users"]))
  const users = section.child("users")
  if (given.password !== undefined && users.has("admin")) {
    users.refuse("admin", `already has ${section.dotted("password")}. Keep one of the two`)
  }
  return {
    ...withDefaults(consoleKeys, given),
    users: Object.keys(users.table).flatMap((name) => decodeUser(users, name))
  }
}

const decodeUser = (users: Section, name: string): ReadonlyArray<ConsoleUser> => {
  if (!/^\P{Cc}{1,64}$/u.test(name) || name !== name.trim()) {
    users.refuse(name, "a user's name must have 1 to 64 characters, and no space at either end")
  }
  const user = users.child(name)
  if (!Value.isTable(users.table[name])) return []
  if (!user.has("password_hash")) {
    const nested = Object.keys(user.table).find((key) => Value.isTable(user.table[key]))
    const fix =
      nested === undefined
        ? "Make one: millrace hash-password"
        : `A name with a dot needs quotes: [${users.dotted(`${name}.${nested}`)}]`
    user.refuse("password_hash", `is required. ${fix}`)
    return []
  }
  // Elsewhere an unknown key draws a warning, but a misspelt `read_only` would let the user change everything.
  const known = Object.values(userKeys).map((key) => key.name)
  const unknown = Object.keys(user.table).filter((key) => !known.includes(key))
  for (const key of unknown) user.refuse(key, `unknown key. A user has: ${known.join(", ")}`)
  return [{ name, ...withDefaults(userKeys, user.fields(userKeys, unknown)) }]
}
