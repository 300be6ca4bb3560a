import { existsSync } from "node:fs"
import * as Either from "effect/Either"
import type { MainConfig, PostgresConfig, RedisConfig } from "./config.ts"
import type { Document } from "./document.ts"
import type { Keys } from "./keys.ts"
import { entries, type Section } from "./section.ts"
import * as Value from "./values.ts"

export type Environment = Readonly<Record<string, string | undefined>>

/** The variable of Azafea's container that fills each field. */
export type Variables<A> = { readonly [Field in keyof A]?: string }

export const mainVariables: Variables<MainConfig> = { verbose: "VERBOSE", numberOfWorkers: "NUM_OF_WORKERS" }

/** Where the probes, the intake and the console listen. An image sets it, since nothing outside reaches its loopback. */
export const listenVariables: { readonly host: string } = { host: "MILLRACE_LISTEN_HOST" }

export const redisVariables: Variables<RedisConfig> = {
  host: "REDIS_HOST",
  port: "REDIS_PORT",
  password: "REDIS_PASSWORD",
  ssl: "REDIS_SSL"
}

export const postgresVariables: Variables<PostgresConfig> = {
  host: "POSTGRES_HOST",
  port: "POSTGRES_PORT",
  user: "POSTGRES_USER",
  password: "POSTGRES_PASSWORD",
  database: "POSTGRES_DATABASE"
}

type ParameterVariables = ReadonlyArray<readonly [parameter: string, variable: string]>

/** Those of libpq's variables that make a connection safer, or say which server may be taken. */
export const securityVariables: ParameterVariables = `
  sslmode requiressl sslrootcert sslcert sslkey sslcertmode sslcrl sslcrldir sslsni sslnegotiation channel_binding
  ssl_min_protocol_version ssl_max_protocol_version min_protocol_version require_auth requirepeer gssencmode service
  target_session_attrs`
  .trim()
  .split(/\s+/)
  .map((name) => [name, `PG${name.replaceAll("_", "").toUpperCase()}`] as const)

/** The container's variable, then those that reached Azafea through libpq. */
export const connectArgVariables: ParameterVariables = [
  ["sslmode", "POSTGRES_SSL_MODE"],
  ...securityVariables,
  ["connect_timeout", "PGCONNECT_TIMEOUT"],
  ["options", "PGOPTIONS"],
  ["application_name", "PGAPPNAME"]
]

/** `given`, with what it leaves out filled from variables. A variable that is not needed is not checked. */
export const fillFromVariables = <A>(
  section: Section,
  keys: Keys<A>,
  variables: Variables<A>,
  env: Environment,
  given: Partial<A>
): Partial<A> => {
  const fields = { ...given }
  for (const [field, key] of entries(keys)) {
    const variable = variables[field]
    const text = variable && env[variable]
    if (text === undefined || given[field] !== undefined || section.has(key.name)) continue
    // Compose passes an unset variable on as empty. Only Redis's password means something then.
    if (text === "" && Either.isLeft(key.read(text))) continue
    if (typeof key.default === "number" && text.startsWith("tcp://")) {
      section.findings.warnings.push(`${variable}: ignored, as it is a Kubernetes or Docker service link`)
      continue
    }
    const value = Either.flatMap(asToml(text, key.default), key.read)
    if (Either.isRight(value)) fields[field] = value.right
    else section.findings.errors.push(`${variable}: ${value.left}`)
  }
  return fields
}

const asToml = (text: string, like: unknown): Either.Either<unknown, string> => {
  if (typeof like === "boolean") return Value.looseBoolean(text.trim())
  if (typeof like !== "number") return Either.right(text)
  return /^[+-]?\d+$/.test(text.trim()) ? Either.right(BigInt(text)) : Either.left("must be an integer")
}

const containerHandlers = {
  "activation-1": "activation.v1",
  "ping-1": "ping.v1",
  "metrics-2": "metrics.v2",
  "metrics-3": "metrics.v3"
}
const containerBundle = "/etc/ssl/certs/ca-certificates.crt"

/** What stands in for the file that Azafea's container renders, if any of its variables is set. */
export const containerDocument = (directory: string, env: Environment): Document | undefined => {
  // VERBOSE alone is too common a name to mean Azafea.
  const telling = ["NUM_OF_WORKERS", "POSTGRES_SSL_MODE", ...[redisVariables, postgresVariables].flatMap(Object.values)]
  if (!telling.some((name) => env[name] && !env[name].startsWith("tcp://"))) return undefined
  const queues = Object.entries(containerHandlers).map(([name, module]) => [
    name,
    { handler: `azafea.event_processors.endless.${module}` }
  ])
  const connectArgs = {
    ...(!env.POSTGRES_SSL_MODE && !env.PGSSLMODE && { sslmode: "allow" }),
    ...(!env.PGSSLROOTCERT && existsSync(containerBundle) && { sslrootcert: containerBundle })
  }
  const table = {
    main: env.NUM_OF_WORKERS ? {} : { number_of_workers: 1n },
    // The template's `allow` must not weaken a URL's own sslmode.
    postgresql: env.DATABASE_URL ? {} : { connect_args: connectArgs },
    queues: Object.fromEntries(queues)
  }
  return { directory, table, queueNames: Object.keys(containerHandlers) }
}
