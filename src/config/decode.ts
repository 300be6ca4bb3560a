import * as Either from "effect/Either"
import type { Config, PostgresConfig, QueueConfig, RedisConfig } from "./config.ts"
import { readConnectArgs } from "./connect-args.ts"
import { decodeConsole } from "./console.ts"
import { checkCron } from "./cron.ts"
import type { Document } from "./document.ts"
import { decodeIntake } from "./intake.ts"
import { defaultPassword, type Keys, mainKeys, metricsKeys, postgresKeys, queueKeys, redisKeys } from "./keys.ts"
import { checkRedisTls } from "./redis-tls.ts"
import { type Findings, type Problem, Section, withDefaults } from "./section.ts"
import { checkSource } from "./source.ts"
import { postgresTransports } from "./tls.ts"
import { checkQueueName, checkTopology } from "./topology.ts"
import { liftConnectArgs, readPostgresUrl, readRedisUrl, readUrlKey, type ServerUrl } from "./url.ts"
import * as Value from "./values.ts"
import {
  connectArgVariables,
  type Environment,
  fillFromVariables,
  listenVariables,
  mainVariables,
  postgresVariables,
  redisVariables,
  type Variables
} from "./variables.ts"

/** The config that a file and the environment give. It must not be used if there are errors. */
export const decodeConfig = (document: Document, env: Environment): Findings & { readonly config: Config } => {
  const findings: Findings = { errors: [], warnings: [] }
  const root = new Section([], document.table, findings)
  root.warnOfUnknown(["main", "redis", "postgresql", "metrics", "console", "intake", "queues"])
  const main = root.child("main")
  const mainFields = fillFromVariables(main, mainKeys, mainVariables, env, main.fields(mainKeys))
  const redis = decodeRedis(root.child("redis"), env)
  const config: Config = {
    directory: document.directory,
    main: withDefaults(mainKeys, mainFields),
    redis,
    postgresql: decodePostgres(root.child("postgresql"), env),
    ...decodeMetrics(root.child("metrics"), env),
    console: decodeConsole(root.child("console"), env),
    queues: decodeQueues(root.child("queues"), document.queueNames, redis.cluster !== undefined)
  }
  return { ...findings, config: { ...config, ...decodeIntake(root, config.queues, env) } }
}

interface UrlKind<A> {
  readonly variable: string
  readonly read: (url: string) => Either.Either<ServerUrl<A>, string>
  /** Where a request for security belongs, if not among the table's own keys. */
  readonly securityFix?: string
}

/** Each field comes from its key, or else from the URL, its variable or its default, in that order. */
const decodeServer = <A extends { readonly password: string }>(
  section: Section,
  keys: Keys<A>,
  kind: UrlKind<A>,
  variables: Variables<A>,
  env: Environment
): { readonly fields: A; readonly url: ServerUrl<A> | undefined; readonly urlName: string } => {
  const given = section.serverFields(keys, ["url"], kind.securityFix)
  const urlName = section.has("url") ? section.dotted("url") : kind.variable
  const errorsBefore = section.findings.errors.length
  const url = section.has("url") ? readUrlKey(section, keys, kind.read, given) : urlOfEnvironment(section, kind, env)
  const isRefused = url === undefined && section.findings.errors.length > errorsBefore
  for (const warning of url?.warnings ?? []) section.findings.warnings.push(`${urlName}: ${warning}`)
  const filled = fillFromVariables(section, keys, variables, env, { ...url?.stated, ...given })
  const fields = withDefaults(keys, { ...url?.implied, ...filled })
  if (fields.password === defaultPassword && !isRefused) {
    section.warn("password", "is left at its default. Set one of your own")
  }
  return { fields, url, urlName }
}

const urlOfEnvironment = <A>(section: Section, kind: UrlKind<A>, env: Environment): ServerUrl<A> | undefined => {
  const text = env[kind.variable]
  if (!text) return undefined
  const url = kind.read(text)
  if (Either.isRight(url)) return url.right
  // Where the file names the server, the variable is likely meant for another program.
  if (["host", "sentinels", "cluster"].some((key) => section.has(key)))
    section.findings.warnings.push(`${kind.variable}: ignored, as it ${url.left}`)
  else section.findings.errors.push(`${kind.variable}: ${url.left}`)
  return undefined
}

const decodeRedis = (section: Section, env: Environment): RedisConfig => {
  const variables = { ...redisVariables, sentinelPassword: "REDIS_SENTINEL_PASSWORD" }
  const { fields } = decodeServer(section, redisKeys, { variable: "REDIS_URL", read: readRedisUrl }, variables, env)
  checkTopology(section, fields)
  checkRedisTls(section, redisKeys, fields)
  return fields
}

const decodePostgres = (section: Section, env: Environment): PostgresConfig => {
  const securityFix = `Give libpq's parameters, such as sslmode, in [${section.dotted("connect_args")}]`
  const kind = { variable: "DATABASE_URL", read: readPostgresUrl, securityFix }
  const { fields, url, urlName } = decodeServer(section, postgresKeys, kind, postgresVariables, env)
  const lifted = liftConnectArgs({ ...url?.stated.connectArgs, ...fields.connectArgs })
  if (Either.isLeft(lifted)) section.refuse("connect_args", lifted.left)
  const password = fields.password || (env.PGPASSWORD ?? "")
  return decodeConnectArgs(section, { ...fields, password, ...Either.getOrUndefined(lifted) }, urlName, env)
}

/** Keeps the parameters that take effect, fills in the rest of those from variables, and checks them. */
const decodeConnectArgs = (
  parent: Section,
  given: PostgresConfig,
  urlName: string,
  env: Environment
): PostgresConfig => {
  const written = Value.isTable(parent.table.connect_args) ? parent.table.connect_args : {}
  const section = new Section([...parent.path, "connect_args"], written, parent.findings)
  if (section.has("password")) section.warn("password", `ignored. Use ${parent.dotted("password")}`)

  const { connectArgs, sources, errors, warnings } = readConnectArgs(given.connectArgs, connectArgVariables, env)
  const config = { ...given, connectArgs }
  const describe = ({ key, reason }: Problem): string => {
    if (!section.has(key) && Object.hasOwn(given.connectArgs, key)) return `${urlName}: ${key}: ${reason}`
    return `${!section.has(key) && env[key] ? key : section.dotted(key)}: ${reason}`
  }
  const ofFiles = Either.getOrElse(Either.flip(postgresTransports(config)), () => [])
  const problems = [...errors, ...ofFiles.map(({ key, reason }) => ({ key: sources.get(key) ?? key, reason }))]
  section.findings.errors.push(...problems.map(describe))
  section.findings.warnings.push(...warnings.map(describe))
  return config
}

const decodeMetrics = (section: Section, env: Environment): Pick<Config, "metrics"> => {
  // A variable is read as the type of its key's default, which the port lacks.
  const keys = { ...metricsKeys, port: { ...metricsKeys.port, default: 0 } }
  const variables = { ...listenVariables, port: "MILLRACE_METRICS_PORT" }
  const given = fillFromVariables(section, keys, variables, env, section.fields(metricsKeys))
  if (section.has("port") || given.port !== undefined) return { metrics: withDefaults(metricsKeys, given) }
  if (section.has("host")) section.warn("host", `has no effect without ${section.dotted("port")}`)
  return {}
}

const decodeQueues = (section: Section, names: ReadonlyArray<string>, onCluster: boolean): ReadonlyArray<QueueConfig> =>
  names.flatMap((name) => {
    if (name === "") section.refuse(name, "a queue's name must not be empty")
    const queue = section.child(name)
    if (!Value.isTable(section.table[name])) return []
    const nested = Object.keys(queue.table).find((key) => Value.isTable(queue.table[key]))
    if (nested !== undefined && !queue.has("handler")) {
      queue.refuse("handler", `is required. A name with a dot needs quotes: [${section.dotted(`${name}.${nested}`)}]`)
      return []
    }
    checkQueueName(section, name, onCluster)
    const settings = withDefaults(queueKeys, queue.fields(queueKeys))
    checkCron(queue, settings)
    checkSource(queue, settings)
    return [{ name, ...settings }]
  })
