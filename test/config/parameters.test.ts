import { Effect, Either, Layer } from "effect"
import { Database } from "millrace"
import { expect, onTestFinished, test, vi } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"

const urls = { DATABASE_URL: "postgresql://u:hunter2@h/d", REDIS_URL: "redis://:hunter2@h" }

const decode = (env: object, text = "") =>
  decodeConfig(Either.getOrThrow(parseDocument("/app/millrace.toml", Buffer.from(text))), { ...urls, ...env })
const postgres = (query: string, env = {}) => decode({ DATABASE_URL: `${urls.DATABASE_URL}?${query}`, ...env })
const redis = (query: string, scheme = "rediss") => decode({ REDIS_URL: `${scheme}://:hunter2@h?${query}` })

test.for<[string, object]>([
  ["ssl=true", { sslmode: "require" }],
  ["ssl=1&sslmode=disable", { sslmode: "require" }],
  ["sslmode=verify-full&ssl=true", { sslmode: "verify-full" }],
  ["sslmode=require&ssl=false", { sslmode: "require" }],
  ["ssl=verify-full", { sslmode: "verify-full" }],
  ["requiressl=1", { sslmode: "require" }],
  ["sslmode=no-verify&uselibpqcompat=true", { sslmode: "require" }],
  ["sslmode=require&sslaccept=strict", { sslmode: "verify-full" }],
  ["ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory", { sslmode: "require" }],
  ["channelBinding=require&gssEncMode=disable", { channel_binding: "require", gssencmode: "disable" }],
  ["targetServerType=master&ApplicationName=a", { target_session_attrs: "primary", application_name: "a" }]
])("a PostgreSQL URL's %s is honoured", ([query, expected]) => {
  const { config, errors, warnings } = postgres(query)
  expect([config.postgresql.connectArgs, errors, warnings]).toEqual([expected, [], []])
})

test.for([
  ...["gssencmode=require", "sslcertmode=require", "requirepeer=postgres", "service=prod", "min_protocol_version=3.2"],
  ...["oauth_issuer=x", "sslidentity=a.p12", "sslfactory=com.example.Own", "sslhostnameverifier=x", "sslmod=require"],
  ...["ssl=maybe", "tls=true", "encrypt=true", "require_auth=md5,!password", "sslnegotiation=fast", "sslaccept=x"],
  ...["channel_binding=require&sslmode=disable", "channelBinding=prefer&channel_binding=require"]
])("a PostgreSQL URL's %s is refused by name, once", (query) => {
  const { errors, warnings } = postgres(query)
  expect(errors).toEqual([expect.stringMatching(/^DATABASE_URL: /)])
  expect(errors[0]).toContain(query.split("=")[0])
  expect(warnings).toEqual([])
})

test("libpq's variables are honoured or refused too", () => {
  const env = {
    PGREQUIRESSL: "1",
    PGCHANNELBINDING: "require",
    PGSSLMINPROTOCOLVERSION: "TLSv1.3",
    PGREQUIREAUTH: "md5"
  }
  expect(decode(env).config.postgresql.connectArgs).toEqual({
    sslmode: "require",
    channel_binding: "require",
    ssl_min_protocol_version: "TLSv1.3",
    require_auth: "md5"
  })
  expect(postgres("ssl=true", { PGSSLMODE: "verify-full" }).config.postgresql.connectArgs.sslmode).toBe("verify-full")
  const refused = decode({ PGGSSENCMODE: "require", PGSERVICE: "prod", PGREQUIREPEER: "postgres" }).errors
  expect(refused.map((error) => error.split(":")[0])).toEqual(["PGREQUIREPEER", "PGGSSENCMODE", "PGSERVICE"])
})

test("Database.layer refuses what the config would, from its URL and from a variable", async () => {
  const build = (url: string) => Effect.runPromise(Effect.scoped(Layer.build(Database.layer({ url }))))
  await expect(build(`${urls.DATABASE_URL}?gssencmode=require`)).rejects.toThrow("gssencmode: require is not supported")
  vi.stubEnv("PGGSSENCMODE", "require")
  onTestFinished(() => void vi.unstubAllEnvs())
  await expect(build(urls.DATABASE_URL)).rejects.toThrow("PGGSSENCMODE")
})

test("an unknown key that may ask for security is an error", () => {
  const { errors, warnings } = decode({}, 'redis.tls = true\npostgresql.sslmode = "require"\npostgresql.ssl = false')
  expect(errors).toEqual([expect.stringMatching(/^redis.tls: /), expect.stringContaining("[postgresql.connect_args]")])
  expect(warnings).toEqual([expect.stringMatching(/^postgresql.ssl: unknown key, ignored/)])
})

test("any other unknown parameter is named, once", () => {
  expect(postgres("pgbouncer=true&constructor=1&keepalives=1").warnings).toEqual([
    expect.stringMatching(/^DATABASE_URL: pgbouncer: unknown parameter/),
    expect.stringMatching(/^DATABASE_URL: constructor: unknown parameter/),
    expect.stringMatching(/^DATABASE_URL: keepalives: this libpq parameter/)
  ])
  expect(redis("socket_timeout=5").warnings).toEqual(["REDIS_URL: socket_timeout: unknown parameter, ignored"])
})

test("a refused URL draws no warning about the password", () => {
  const { errors, warnings } = decode({ DATABASE_URL: "mysql://h" }, 'redis.url = "redis://h/zero"')
  expect([errors.length, warnings]).toEqual([2, []])
})

test.for<[string, string, object]>([
  ["redis", "family=0", { family: 0, ssl: false }],
  ["redis", "family=6", { family: 6 }],
  ["rediss", "ssl_cert_reqs=required", { ssl: true, sslCertReqs: "required" }],
  ["rediss", "ssl_cert_reqs=CERT_NONE&ssl_check_hostname=False", { sslCertReqs: "none", sslCheckHostname: false }],
  ["rediss", "ssl=false", { ssl: true }],
  ["redis", "ssl_cert_reqs=CERT_OPTIONAL", { ssl: true, sslCertReqs: "required" }],
  ["redis", "ssl=True", { ssl: true }],
  ["redis", "tls=true", { ssl: true }]
])("a %s:// URL's %s is honoured", ([scheme, query, expected]) => {
  expect(redis(query, scheme)).toMatchObject({ config: { redis: expected }, errors: [], warnings: [] })
})

test.for(["ssl_min_version=772", "ssl_validate_ocsp=true", "tls=RedisCloudFixed", "ssl_cert_reqs=x", "family=5"])(
  "a Redis URL's %s is refused by name",
  (query) => {
    expect(redis(query)).toMatchObject({ errors: [expect.stringContaining(query.split("=")[0])], warnings: [] })
  }
)
