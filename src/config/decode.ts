import * as Either from "effect/Either"
import type { Config, PostgresConfig, QueueConfig } from "./config.ts"
import type { Document } from "./document.ts"
import { defaultPassword, type Keys, mainKeys, postgresKeys, queueKeys, redisKeys } from "./keys.ts"
import { entries, type Findings, Section, withDefaults } from "./section.ts"
import { liftConnectArgs, readPostgresUrl, readRedisUrl, type ServerUrl } from "./url.ts"
import * as Value from "./values.ts"

export type Environment = Readonly<Record<string, string | undefined>>

/** The config that a file and the environment give. It must not be used if there are errors. */
export const decodeConfig = (document: Document, env: Environment): Findings & { readonly config: Config } => {
  const findings: Findings = { errors: [], warnings: [] }
  const root = new Section([], document.table, findings)
  root.warnOfUnknown(["main", "redis", "postgresql", "queues"])
  const config: Config = {
    directory: document.directory,
    main: withDefaults(mainKeys, root.child("main").fields(mainKeys)),
    redis: decodeServer(root.child("redis"), redisKeys, { variable: "REDIS_URL", read: readRedisUrl }, env).fields,
    postgresql: decodePostgres(root.child("postgresql"), env),
    queues: decodeQueues(root.child("queues"), document.queueNames)
  }
  return { ...findings, config }
}

interface UrlKind<A> {
  readonly variable: string
  readonly read: (url: string) => Either.Either<ServerUrl<A>, string>
}

/** Each field comes from its key, or else from the URL, or else from its default. */
const decodeServer = <A extends { readonly password: string }>(
  section: Section,
  keys: Keys<A>,
  kind: UrlKind<A>,
  env: Environment
): { readonly fields: A; readonly url: ServerUrl<A> | undefined } => {
  const given = section.fields(keys, ["url"])
  const url = section.has("url") ? urlOfFile(section, keys, kind, given) : urlOfEnvironment(section, kind, env)
  const fields = withDefaults(keys, { ...url?.implied, ...url?.stated, ...given })
  if (fields.password === defaultPassword) section.warn("password", "is left at its default. Set one of your own")
  return { fields, url }
}

const urlOfFile = <A>(
  section: Section,
  keys: Keys<A>,
  kind: UrlKind<A>,
  given: Partial<A>
): ServerUrl<A> | undefined => {
  const url = section.value("url", (value) => Either.flatMap(Value.string(value), kind.read))
  for (const [field, key] of entries(keys)) {
    const [beside, inside] = [given[field], url?.stated[field]]
    // Tables are merged, so they cannot disagree.
    if (beside === undefined || inside === undefined || Value.isTable(beside) || beside === inside) continue
    section.refuse(key.name, `disagrees with ${section.dotted("url")}. Keep one of the two`)
  }
  return url
}

const urlOfEnvironment = <A>(section: Section, kind: UrlKind<A>, env: Environment): ServerUrl<A> | undefined => {
  const text = env[kind.variable]
  if (!text) return undefined
  const url = kind.read(text)
  if (Either.isRight(url)) return url.right
  // Where the file names the server, the variable is likely meant for another program.
  if (section.has("host")) section.findings.warnings.push(`${kind.variable}: ignored, as it ${url.left}`)
  else section.findings.errors.push(`${kind.variable}: ${url.left}`)
  return undefined
}

const decodePostgres = (section: Section, env: Environment): PostgresConfig => {
  const { fields, url } = decodeServer(section, postgresKeys, { variable: "DATABASE_URL", read: readPostgresUrl }, env)
  const lifted = liftConnectArgs({ ...url?.stated.connectArgs, ...fields.connectArgs })
  if (Either.isLeft(lifted)) section.refuse("connect_args", lifted.left)
  return { ...fields, ...Either.getOrUndefined(lifted) }
}

const decodeQueues = (section: Section, names: ReadonlyArray<string>): ReadonlyArray<QueueConfig> =>
  names.flatMap((name) => {
    if (name === "") section.refuse(name, "a queue's name must not be empty")
    const queue = section.child(name)
    if (!Value.isTable(section.table[name])) return []
    const nested = Object.keys(queue.table).find((key) => Value.isTable(queue.table[key]))
    if (nested !== undefined && !queue.has("handler")) {
      queue.refuse("handler", `is required. A name with a dot needs quotes: [${section.dotted(`${name}.${nested}`)}]`)
      return []
    }
    if (section.has(`errors-${name}`)) {
      section.warn(`errors-${name}`, `this queue consumes the dead letters of ${section.dotted(name)}`)
    }
    return [{ name, ...withDefaults(queueKeys, queue.fields(queueKeys)) }]
  })
