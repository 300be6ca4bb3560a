import * as Either from "effect/Either"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { formatConfig } from "../../src/config/format.ts"
import { containerDocument } from "../../src/config/variables.ts"
import { millrace, project } from "../support/cli.ts"

const decode = (text: string, env = {}) =>
  decodeConfig(Either.getOrThrow(parseDocument("/app/millrace.toml", Buffer.from(text))), env)

test("variables fill in only what the file leaves out", () => {
  const { config, errors } = decode(
    'redis.host = "file"\npostgresql = { port = 1, connect_args.sslmode = "require" }',
    {
      ...{
        VERBOSE: "true",
        NUM_OF_WORKERS: "3",
        REDIS_HOST: "env",
        REDIS_PORT: "tcp://10.0.0.1:1",
        REDIS_PASSWORD: ""
      },
      ...{ POSTGRES_PORT: "bad", POSTGRES_PASSWORD: '12"\\', POSTGRES_USER: "", PGSSLMODE: "disable", PGAPPNAME: "app" }
    }
  )
  expect(errors).toEqual([])
  expect(config).toMatchObject({
    main: { verbose: true, numberOfWorkers: 3 },
    redis: { host: "file", port: 6379, password: "" },
    postgresql: {
      port: 1,
      user: "azafea",
      password: '12"\\',
      connectArgs: { sslmode: "require", application_name: "app" }
    }
  })
})

test("the container's variables alone give its queues and defaults", () => {
  expect(containerDocument("/", { VERBOSE: "true", REDIS_PORT: "tcp://10.0.0.1:1" })).toBeUndefined()
  const env = { POSTGRES_HOST: "db" }
  const { config, errors } = decodeConfig(
    Either.getOrThrow(Either.fromNullable(containerDocument("/", env), String)),
    env
  )
  expect(errors).toEqual([])
  expect(config).toMatchObject({
    main: { numberOfWorkers: 1 },
    postgresql: { host: "db", connectArgs: { sslmode: "allow" } }
  })
  expect(config.queues.map(({ name }) => name)).toEqual(["activation-1", "ping-1", "metrics-2", "metrics-3"])
})

test("bad parameters, files and variables are listed by key, without passwords", () => {
  const { errors, warnings } = decode(
    `redis = { ssl = true, ssl_ca_certs = "package.json", host = "redis://:hunter2@h" }
    [postgresql]
    url = "postgresql://u@h/d?password=a&hunter2"
    connect_args = { sslrootcert = "missing.crt", connect_timeout = "soon", sslcrl = "x", sslmod = "x" }`,
    { NUM_OF_WORKERS: "many", POSTGRES_SSL_MODE: "on" }
  )
  expect(errors.map((error) => error.split(":")[0])).toEqual([
    ...["NUM_OF_WORKERS", "redis.host", "redis.ssl_ca_certs"],
    ...["postgresql.connect_args.connect_timeout", "postgresql.connect_args.sslmod", "POSTGRES_SSL_MODE"],
    ...["postgresql.connect_args.sslrootcert", "postgresql.connect_args.sslcrl"]
  ])
  expect(errors.join("\n")).toContain("Did you mean sslmode?")
  expect(warnings).toContainEqual(expect.stringContaining("postgresql.url: what follows its password is ignored"))
  expect([...errors, ...warnings].join()).not.toContain("hunter2")
})

test("a printed config hides every password, and loads back the same otherwise", () => {
  const text = (secret: string) => `redis.url = "rediss://u:${encodeURIComponent(secret)}@h/2"
    [postgresql]
    password = "${secret}"
    connect_args = { password = "${secret}", sslpassword = "${secret}", pasword = "${secret}", options = '-c a="\\b"' }
    [queues]
    "a.b é" = { handler = "h", lease_seconds = 0.5, rate_limit = 3 }
    7 = { handler = "h" }`
  const printed = formatConfig(decode(text("hunter2")).config)
  expect(printed).not.toContain("hunter2")
  expect(decode(printed)).toEqual({ config: decode(text("** hidden **")).config, errors: [], warnings: [] })
})

test("print-config prints between Azafea's markers, then exits 254 without a queue", async () => {
  const command = millrace(["print-config"], { cwd: project({ "millrace.toml": "" }) })
  expect((await command.exited).code).toBe(254)
  expect(command.stdout().match(/^[-[].*/gm)).toEqual([
    "----- BEGIN -----",
    "[main]",
    "[redis]",
    "[postgresql]",
    "[postgresql.connect_args]",
    "[console]",
    "------ END ------"
  ])
})
