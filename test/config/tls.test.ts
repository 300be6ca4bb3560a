import { execFileSync } from "node:child_process"
import { chmodSync, chownSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs"
import { type AddressInfo, createServer } from "node:net"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { createServer as createTlsServer } from "node:tls"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Exit from "effect/Exit"
import * as Scope from "effect/Scope"
import { afterAll, beforeAll, expect, inject, onTestFinished, test, vi } from "vitest"
import type { PostgresConfig } from "../../src/config/config.ts"
import { parsePostgresUrl } from "../../src/config/url.ts"
import { startPostgres } from "../../src/embedded/postgres.ts"
import { openPool } from "../../src/postgres/pool.ts"
import { connectRedis } from "../../src/redis/connection.ts"
import { runScoped, testRedis } from "../support/servers.ts"

const folder = mkdtempSync(join(tmpdir(), "millrace-tls-"))
const file = (name: string) => join(folder, name)
const scope = Effect.runSync(Scope.make())
let server: PostgresConfig

const certify = (name: string, extra = "") => {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name} -days 2`
  const args = `${request} -keyout ${name}.key -out ${name}.crt ${extra || "-nodes"}`
  execFileSync("openssl", args.split(" "), { cwd: folder, stdio: "pipe" })
}

/** Writes a list that revokes nothing, and one that revokes the server's certificate, also into a folder. */
const revoke = () => {
  writeFileSync(file("index.txt"), "")
  writeFileSync(file("ca.cnf"), "[ca]\ndefault_ca = own\n[own]\ndatabase = index.txt\ndefault_md = sha256\n")
  const asCa = (args: string) =>
    execFileSync("openssl", `ca -config ca.cnf -cert ca.crt -keyfile ca.key ${args}`.split(" "), {
      cwd: folder,
      stdio: "pipe"
    })
  asCa("-gencrl -crldays 2 -out none.crl")
  asCa("-revoke server.crt")
  asCa("-gencrl -crldays 2 -out 00000000.r0")
}

const ask = async (config: PostgresConfig, statement: string) => {
  const pool = await runScoped(openPool(config, 1))
  return pool.query(statement).then(
    ({ rows }) => Object.values(rows[0]).join(),
    (error: Error) => error.message
  )
}

const transport = (connectArgs: Record<string, string>, other: Partial<PostgresConfig> = {}) =>
  ask(
    { ...server, ...other, connectArgs },
    "SELECT CASE WHEN ssl THEN 'tls' ELSE 'plain' END FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
  )

beforeAll(async () => {
  chmodSync(folder, 0o777)
  certify("ca")
  certify("other")
  certify("server", "-nodes -CA ca.crt -CAkey ca.key -addext subjectAltName=IP:127.0.0.1")
  certify("certified", "-passout pass:phrase -CA ca.crt -CAkey ca.key")
  const rules = ["local all all trust", "hostssl all certified all cert", "hostssl all secure all trust"]
  const more = ["hostnossl all clear all trust", "host all postgres all scram-sha-256"]
  writeFileSync(file("hba.conf"), [...rules, ...more, "host all unhashed all password"].join("\n"))
  revoke()
  const settings = { fsync: "off", hba_file: file("hba.conf"), unix_socket_directories: folder }
  const started = await Effect.runPromise(Scope.extend(startPostgres({ settings }), scope))
  vi.stubEnv("HOME", folder)
  const { host, port, user, password, database } = started
  server = { host, port, user, password, database, connectArgs: {} }
  // The server may run as another user, who must own the key.
  const { uid, gid } = statSync(join(started.directory, "data"))
  chownSync(file("server.key"), uid, gid)
  const tls = {
    ssl: "on",
    ssl_cert_file: file("server.crt"),
    ssl_key_file: file("server.key"),
    ssl_ca_file: file("ca.crt")
  }
  const statements = [
    ...["secure", "clear", "certified", "unhashed"].map((role) => `CREATE ROLE ${role} LOGIN PASSWORD '${password}'`),
    ...Object.entries(tls).map(([name, value]) => `ALTER SYSTEM SET ${name} = '${value}'`),
    "SELECT pg_reload_conf()"
  ]
  const pool = await Effect.runPromise(Scope.extend(openPool(server, 1), scope))
  for (const statement of statements) await pool.query(statement)
  await vi.waitUntil(async () => (await pool.query("SHOW ssl")).rows[0].ssl === "on", 10_000)
})

afterAll(async () => {
  vi.unstubAllEnvs()
  await Effect.runPromise(Scope.close(scope, Exit.void))
  rmSync(folder, { recursive: true })
})

const [ca, other] = [file("ca.crt"), file("other.crt")]

test.for<[string, Record<string, string>, Partial<PostgresConfig>, RegExp]>([
  ["the default prefers TLS", {}, {}, /^tls$/],
  ["disable never uses TLS", { sslmode: "disable" }, { user: "secure" }, /no encryption|SSL off/],
  ["allow starts without TLS", { sslmode: "allow" }, {}, /^plain$/],
  ["allow falls back to TLS", { sslmode: "allow" }, { user: "secure" }, /^tls$/],
  ["prefer falls back when TLS is refused", { sslmode: "prefer" }, { user: "clear" }, /^plain$/],
  ["prefer falls back when the CA is wrong", { sslrootcert: other }, {}, /^plain$/],
  [
    "a failed fallback gives both causes",
    { sslrootcert: other },
    { user: "secure" },
    /certificate.*(no encryption|SSL off)/
  ],
  ["require takes any certificate", { sslmode: "require" }, {}, /^tls$/],
  ["require never falls back", { sslmode: "require" }, { user: "clear" }, /pg_hba/],
  ["require checks a given CA", { sslmode: "require", sslrootcert: other }, {}, /certificate/],
  ["verify-ca ignores the name", { sslmode: "verify-ca", sslrootcert: ca }, { host: "localhost" }, /^tls$/],
  ["verify-ca checks the CA", { sslmode: "verify-ca", sslrootcert: other }, {}, /certificate/],
  ["verify-full takes the right name", { sslmode: "verify-full", sslrootcert: ca }, {}, /^tls$/],
  ["verify-full checks the name", { sslmode: "verify-full", sslrootcert: ca }, { host: "localhost" }, /not match/],
  ["the system does not trust a private CA", { sslrootcert: "system" }, {}, /certificate/],
  ["a Unix socket has no TLS", { sslmode: "require" }, { host: folder }, /^plain$/],
  [
    "a client certificate logs in",
    { sslcert: file("certified.crt"), sslkey: file("certified.key"), sslpassword: "phrase" },
    { user: "certified" },
    /^tls$/
  ],
  [
    "an encrypted key needs its passphrase",
    { sslcert: file("certified.crt"), sslkey: file("certified.key") },
    {},
    /sslpassword/
  ],
  [
    "sslcertmode=disable sends no certificate",
    { sslcert: file("certified.crt"), sslkey: file("certified.key"), sslpassword: "phrase", sslcertmode: "disable" },
    { user: "certified" },
    /requires a valid client certificate/
  ],
  ["a list that revokes nothing", { sslmode: "verify-ca", sslrootcert: ca, sslcrl: file("none.crl") }, {}, /^tls$/],
  ["sslcrl revokes", { sslmode: "verify-ca", sslrootcert: ca, sslcrl: file("00000000.r0") }, {}, /revoked/],
  ["sslcrldir revokes", { sslmode: "verify-ca", sslrootcert: ca, sslcrldir: folder }, {}, /revoked/],
  ["a revocation list needs a CA", { sslmode: "require", sslcrl: file("none.crl") }, {}, /sslrootcert: is required/],
  [
    "hostaddr is dialled, and host is verified",
    { sslmode: "verify-full", sslrootcert: ca, hostaddr: "127.0.0.1" },
    { host: "db.invalid" },
    /db.invalid.* is not/
  ],
  ["channel binding works over TLS", { channel_binding: "require" }, {}, /^tls$/],
  ["channel binding never falls back", { channel_binding: "require" }, { user: "clear" }, /pg_hba/],
  ["channel binding refuses trust", { channel_binding: "require" }, { user: "secure" }, /no password, without binding/],
  ["channel binding refuses a plain password", { channel_binding: "require" }, { user: "unhashed" }, /without binding/],
  ["channel_binding=prefer works without TLS", { channel_binding: "prefer", sslmode: "disable" }, {}, /^plain$/],
  ["require_auth takes what it lists", { require_auth: "md5,scram-sha-256" }, {}, /^tls$/],
  ["require_auth refuses what it negates", { require_auth: "!password" }, { user: "unhashed" }, /does not allow/],
  ["require_auth refuses trust", { require_auth: "scram-sha-256" }, { user: "secure" }, /no password.*does not allow/],
  ["a primary is read-write", { target_session_attrs: "read-write" }, {}, /^tls$/],
  ["a primary is no standby", { target_session_attrs: "standby" }, {}, /standby, and this server is not/],
  [
    "a read-only session is not read-write",
    { target_session_attrs: "read-write", options: "-c default_transaction_read_only=on" },
    {},
    /read-write, and this server is not/
  ]
])("%s", async ([, connectArgs, fields, expected]) => {
  expect(await transport(connectArgs, fields)).toMatch(expected)
})

test("ssl_max_protocol_version is kept", async () => {
  const connectArgs = { ssl_max_protocol_version: "TLSv1.2" }
  const statement = "SELECT version FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
  expect(await ask({ ...server, connectArgs }, statement)).toBe("TLSv1.2")
})

test.for(["ssl=true", "requiressl=1", "sslMode=require", "sslaccept=strict", "channel_binding=require"])(
  "?%s never connects in clear text",
  async (parameter) => {
    const { host, port, user, password, database } = inject("postgres")
    const config = parsePostgresUrl(`postgresql://${user}:${password}@${host}:${port}/${database}?${parameter}`)
    expect(await ask(Either.getOrThrow(config), "SELECT 1")).toMatch(/does not support SSL/)
  }
)

test("a server without TLS serves prefer, refuses require, and reports a wrong password under allow", async () => {
  const plain = inject("postgres")
  expect(await transport({}, plain)).toBe("plain")
  expect(await transport({ sslmode: "require" }, plain)).toMatch(/does not support SSL/)
  expect(await transport({ sslmode: "allow" }, { ...plain, password: "x" })).toMatch(/^password authentication[^;]*$/)
})

test("options and application_name arrive, and PG variables do not", async () => {
  const variables = { PGOPTIONS: "-c work_mem=9MB", PGAPPNAME: "x", PGSSLNEGOTIATION: "direct", PGREPLICATION: "true" }
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  onTestFinished(() => {
    for (const name of Object.keys(variables)) vi.stubEnv(name, undefined)
  })
  const statement = "SELECT current_setting('work_mem') AS a, current_setting('application_name') AS b"
  expect(await ask(server, statement)).toBe("4MB,millrace")
  const connectArgs = { options: "-c work_mem=7MB", application_name: "mine" }
  expect(await ask({ ...server, connectArgs }, statement)).toBe("7MB,mine")
})

const listen = async () => {
  const listener = createServer((socket) => socket.on("error", () => {}).resume())
  await new Promise<void>((done) => listener.listen(0, "127.0.0.1", done))
  return { listener, port: (listener.address() as AddressInfo).port }
}

const int32 = (value: number) => Buffer.of(0, 0, 0, value)
const authentication = (kind: number, rest = "") =>
  Buffer.concat([Buffer.from("R"), int32(8 + rest.length), int32(kind), Buffer.from(rest)])

/** A server that gives these replies, one to each message. It gives all that it was sent, once the client is gone. */
const scripted = async (replies: Array<Buffer>) => {
  const { listener, port } = await listen()
  onTestFinished(() => void listener.close())
  const received = new Promise<string>((done) =>
    listener.on("connection", (socket) => {
      let text = ""
      socket.on("close", () => done(text))
      socket.on("data", (data) => {
        text += data
        socket.write(replies.shift() ?? "")
      })
    })
  )
  return { port, received }
}

test("a password is not sent in a way that require_auth forbids", async () => {
  const { port, received } = await scripted([authentication(3)])
  expect(await transport({ sslmode: "disable", require_auth: "scram-sha-256" }, { port })).toMatch(/does not allow/)
  expect(await received).not.toContain(server.password)
})

test("a server that skips the end of SCRAM does not satisfy require_auth", async () => {
  const ready = Buffer.concat([authentication(0), Buffer.from("Z"), int32(5), Buffer.from("I")])
  const { port } = await scripted([authentication(10, "SCRAM-SHA-256\0\0"), ready])
  expect(await transport({ sslmode: "disable", require_auth: "scram-sha-256" }, { port })).toMatch(/did not finish/)
})

test("direct negotiation, the server's name and the least version are as asked", async () => {
  const hellos: Array<unknown> = []
  const options = { cert: readFileSync(file("server.crt")), key: readFileSync(file("server.key")) }
  const listener = createTlsServer({ ...options, ALPNProtocols: ["postgresql"], maxVersion: "TLSv1.2" }, (socket) => {
    hellos.push([socket.alpnProtocol, Reflect.get(socket, "servername")])
    socket.destroy()
  })
  await new Promise<void>((done) => listener.listen(0, "localhost", done))
  onTestFinished(() => void listener.close())
  const address = { host: "localhost", port: (listener.address() as AddressInfo).port }
  const direct = { sslmode: "require", sslnegotiation: "direct" }
  await transport(direct, address)
  await transport({ ...direct, sslsni: "0" }, address)
  expect(await transport({ ...direct, ssl_min_protocol_version: "TLSv1.3" }, address)).toMatch(/protocol version/)
  expect(hellos).toEqual([
    ["postgresql", "localhost"],
    ["postgresql", false]
  ])
})

test("connect_timeout gives up on a silent server", async () => {
  const { listener, port } = await listen()
  onTestFinished(() => void listener.close())
  expect(await transport({ connect_timeout: "1" }, { port })).toBe("connection timeout after 1 s")
})

test("Redis over TLS needs the right CA and the right name", async () => {
  vi.unstubAllEnvs()
  const { listener, port } = await listen()
  await new Promise((done) => listener.close(done))
  const files = { "tls-cert-file": file("server.crt"), "tls-key-file": file("server.key") }
  const { config } = await testRedis({ "tls-port": port, "tls-auth-clients": "no", ...files })
  const connect = (fields: object) => runScoped(connectRedis({ ...config, port, ssl: true, ...fields }))
  expect(await (await connect({ sslCaCerts: ca })).ping()).toBe("PONG")
  await expect(connect({})).rejects.toThrow(/certificate/)
  await expect(connect({ sslCaCerts: ca, host: "localhost" })).rejects.toThrow(/not match/)
  vi.stubEnv("SSL_CERT_FILE", ca)
  expect(await (await connect({})).ping()).toBe("PONG")
})
