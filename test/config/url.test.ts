import { userInfo } from "node:os"
import * as Either from "effect/Either"
import * as fc from "effect/FastCheck"
import { expect, test } from "vitest"
import { parsePostgresUrl, parseRedisUrl } from "../../src/config/url.ts"

const postgres = (url: string) => Either.getOrThrow(parsePostgresUrl(url))
const redis = (url: string) => Either.getOrThrow(parseRedisUrl(url))

test("a PostgreSQL URL gives every field, and its parameters become connectArgs", () => {
  expect(postgres("postgres://a%20b:p%2F+@ss@[::1]:6432/my%20db?sslmode=require&options=-c%20a=b+c")).toEqual({
    host: "::1",
    port: 6432,
    user: "a b",
    password: "p/+@ss",
    database: "my db",
    connectArgs: { sslmode: "require", options: "-c a=b+c" }
  })
})

test("parts left out of a PostgreSQL URL mean what they mean to psql", () => {
  expect(postgres("postgresql://app@db")).toMatchObject({ port: 5432, password: "", database: "app" })
  expect(postgres("postgresql:///events")).toMatchObject({ host: "localhost", user: userInfo().username })
})

test("parameters can name a socket folder and the credentials", () => {
  expect(postgres("postgresql://u@/d?host=/run/pg&port=1&password=s")).toEqual({
    host: "/run/pg",
    port: 1,
    user: "u",
    password: "s",
    database: "d",
    connectArgs: {}
  })
  expect(postgres("postgresql://%2Frun%2Fpg/d").host).toBe("/run/pg")
})

test("a Redis URL gives TLS, a user and a database, and no password unless it has one", () => {
  expect(redis("rediss://u:p@h:1/3")).toEqual({
    host: "h",
    port: 1,
    username: "u",
    password: "p",
    database: 3,
    ssl: true
  })
  expect(redis("redis://h/\n")).toEqual({ host: "h", port: 6379, password: "", database: 0, ssl: false })
  expect(redis("redis://h?db=2").database).toBe(2)
})

test.each([
  ["http://u:hunter2@h", "must start with redis://"],
  ["redis://u:hunter2@h:0", "port from 1 to 65535"],
  ["redis://u:hunter2", "port from 1 to 65535"],
  ["redis://u:12/hunter2@h", "%2F"],
  ["redis://u:12?hunter2@h", "%3F"],
  ["redis://u:hunter2%@h", "% escape"],
  ["redis://u:hunter2@::1", "brackets"],
  ["redis://u:hunter2@a,b", "single host"],
  ["redis://u:hunter2@h/zero", "as a number"],
  ["redis://h?hunter2", "only the parameters"]
])("%s is refused without being quoted", (url, reason) => {
  const message = Either.getOrThrow(Either.flip(parseRedisUrl(url)))
  expect(message).toContain(reason)
  expect(message).not.toContain("hunter2")
})

test("any percent-encoded user, password and database come back exactly", () => {
  const text = fc.string({ unit: "binary", minLength: 1 })
  fc.assert(
    fc.property(text, text, text, (user, password, database) => {
      const [u, p, d] = [user, password, database].map(encodeURIComponent)
      expect(postgres(`postgresql://${u}:${p}@h/${d}`)).toMatchObject({ user, password, database })
      expect(redis(`redis://${u}:${p}@h`)).toMatchObject({ username: user, password })
    }),
    { seed: 1 }
  )
})
