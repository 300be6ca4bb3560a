import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import type { MainConfig, QueueConfig } from "../config/config.ts"
import { checkConnectArgs } from "../config/connect-args.ts"
import { type Keys, mainKeys, queueKeys } from "../config/keys.ts"
import { entries, type Findings, Section, withDefaults } from "../config/section.ts"
import { checkQueueName } from "../config/topology.ts"
import { parsePostgresUrl, parseRedisUrl } from "../config/url.ts"
import * as Value from "../config/values.ts"
import { type AnyHandler, isHandler } from "../handler/handler.ts"
import { checkFit, InvalidConfig, type QueueToRun, type Servers } from "./stations.ts"

/** A queue's handler, and the settings of the config file's `[queues.NAME]` in camel case. */
export interface QueueOptions extends Partial<Omit<QueueConfig, "name" | "handler">> {
  /** From `Handler.make`. Only its type id is asked for, since no one type admits every handler's options. */
  readonly handler: Omit<AnyHandler, string>
}

export interface ProcessorOptions extends Partial<Pick<MainConfig, "poolSize" | "shutdownSeconds">> {
  /** A `redis://` or `rediss://` URL. */
  readonly redis: string | Redacted.Redacted
  /** A `postgresql://` URL. */
  readonly postgresql: string | Redacted.Redacted
  /** By their names in Redis. */
  readonly queues: Readonly<Record<string, QueueOptions>>
}

/** Gives the options the config file's defaults and checks. The error lists every problem. */
export const decodeOptions = (
  options: ProcessorOptions
): Effect.Effect<{ readonly config: Servers; readonly queues: ReadonlyArray<QueueToRun> }, InvalidConfig> =>
  Effect.gen(function* () {
    const findings: Findings = { errors: [], warnings: [] }
    const root = new Section([], asTable(options), findings)
    const { poolSize, shutdownSeconds } = mainKeys
    const ownKeys = byField<Pick<MainConfig, "poolSize" | "shutdownSeconds">>({ poolSize, shutdownSeconds })
    const main = withDefaults<MainConfig>(mainKeys, root.fields(ownKeys, ["redis", "postgresql", "queues"]))
    const redis = readUrl(root, "redis", parseRedisUrl)
    const postgresql = readUrl(root, "postgresql", parsePostgresUrl)
    for (const { key, reason } of postgresql ? checkConnectArgs(postgresql) : []) {
      root.refuse("postgresql", `${key}: ${reason}`)
    }
    const queues = readQueues(root)
    for (const warning of findings.warnings) yield* Effect.logWarning(`Processor.layer: ${warning}`)
    if (redis === undefined || postgresql === undefined || findings.errors.length > 0) {
      const problems = findings.errors.map((problem) => `* ${problem}`)
      return yield* new InvalidConfig({ message: ["Invalid options of Processor.layer:", ...problems].join("\n") })
    }
    yield* Effect.forEach(queues, checkFit)
    return { config: { main, redis, postgresql, queues: queues.map(({ queue }) => queue) }, queues }
  })

const readUrl = <A>(root: Section, name: string, parse: (url: string) => Either.Either<A, string>): A | undefined => {
  if (!root.has(name)) root.refuse(name, "is required")
  return root.value(name, (url) =>
    Either.flatMap(Value.string(Redacted.isRedacted(url) ? Redacted.value(url) : url), parse)
  )
}

const readQueues = (root: Section): ReadonlyArray<QueueToRun> => {
  const all = root.child("queues")
  if (Object.keys(all.table).length === 0) root.refuse("queues", "must name at least one queue")
  const { handler: _, ...settingKeys } = queueKeys
  const keys = byField<Omit<QueueConfig, "name" | "handler">>(settingKeys)
  return Object.keys(all.table).flatMap((name) => {
    if (name === "") all.refuse(name, "a queue's name must not be empty")
    checkQueueName(all, name, false)
    const { path, table, findings } = all.child(name)
    const section = new Section(path, asTable(table), findings)
    const settings = withDefaults(keys, section.fields(keys, ["handler"]))
    const { handler } = table
    if (isHandler(handler)) return [{ queue: { ...settings, name, handler: "Processor.layer" }, handler }]
    section.refuse("handler", "must be a handler from Handler.make")
    return []
  })
}

/** The readers know TOML, where a whole number is a bigint and nothing is undefined. */
const asTable = (options: object): Value.Table =>
  Object.fromEntries(
    Object.entries(options)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [name, Number.isInteger(value) ? BigInt(value) : value])
  )

/** The same keys, named as in code. */
const byField = <A>(keys: Keys<A>): Keys<A> =>
  // Object.fromEntries forgets that the names are the fields of A.
  Object.fromEntries(entries(keys).map(([field, key]) => [field, { ...key, name: field }])) as unknown as Keys<A>
