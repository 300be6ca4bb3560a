import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { Effect, Logger } from "effect"
import { expect, onTestFinished } from "vitest"
import { bindHandler } from "../../../src/batch/bound-handler.ts"
import { tryRecord } from "../../../src/batch/trial/try.ts"
import type { QueueConfig } from "../../../src/config/config.ts"
import { loadConfig } from "../../../src/config/load.ts"
import { applyMigrations } from "../../../src/migration/apply.ts"
import { readMigrations } from "../../../src/migration/file.ts"
import { generateMigration } from "../../../src/migration/generate.ts"
import { Database, databaseLayer } from "../../../src/transaction/database.ts"
import { untilEmpty } from "../../../src/worker/empty.ts"
import { pipeline } from "../../support/pipeline.ts"
import { readPage, root } from "../examples.ts"

/** A block whose first line is a comment with its path. */
const FILE = /^```(?:ts|toml|sql)\n((?:\/\/|#|--) (\S+)\n[\s\S]*?)^```$/gm
const COMMAND = /^npx millrace (\S+)(?: (\S+))?(?: '(.*)')?$/gm

const quiet = Logger.remove(Logger.defaultLogger)

/** Writes the pages' files to a folder inside the project, so that their imports resolve, and loads them. */
export const pasteRecipe = async (names: ReadonlyArray<string>, env: Record<string, string>) => {
  const text = names.map((name) => readPage(`docs/recipes/${name}.md`)).join("")
  const folder = mkdtempSync(join(root, "test", "docs", "extracted-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  for (const [, content, path] of text.matchAll(FILE)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true })
    writeFileSync(join(folder, path), content, { flag: "a" })
  }
  const config = await Effect.runPromise(Effect.provide(loadConfig(join(folder, "millrace.toml"), env), quiet))
  const handlers = {}
  for (const { name, handler } of config.queues)
    handlers[name] = (await import(join(folder, handler, "index.ts"))).default
  return { text, folder, config, handlers }
}

/**
 * Follows recipes as a reader does, on servers of the test's own: pastes their files, and does in this process what
 * their commands do. The record that a page tries must be stored, on the fast path.
 */
export const followRecipe = async (...names: ReadonlyArray<string>) => {
  const p = await pipeline()
  const { text, folder, config, handlers } = await pasteRecipe(names, {
    DATABASE_URL: p.db.url,
    REDIS_URL: p.redis.url
  })
  const queues = Object.fromEntries(config.queues.map((queue) => [queue.name, queue]))

  const withServer = (use) =>
    Effect.runPromise(
      Effect.flatMap(Database, ({ server }) => use(server)).pipe(
        Effect.scoped,
        Effect.provide([databaseLayer(config.postgresql), quiet])
      )
    )
  const migrationsOf = (name: string) => join(folder, queues[name].handler, "migrations")
  const filesOf = (name: string) => Effect.runPromise(readMigrations(migrationsOf(name)))
  const migrate = async () => {
    const files = (await Promise.all(Object.keys(queues).map(filesOf))).flat()
    await withServer(() => applyMigrations(files))
  }
  /** Gives the new file's path, or nothing if the database matches the models. */
  const makeMigration = async (name: string, models = handlers[name].models) => {
    const flags = { kind: "changes", description: undefined, renames: [], allowDrop: false } as const
    const generation = { ...flags, folder: migrationsOf(name), files: await filesOf(name), otherFiles: [], models }
    return withServer((server) => generateMigration(server, generation))
  }
  const tryOne = (name: string, record: string) =>
    withServer((server) =>
      Effect.flatMap(bindHandler(handlers[name], queues[name], { queues: config.queues }), (bound) =>
        tryRecord(server, bound, Buffer.from(record.replace("'$(date -u +%FT%TZ)'", new Date().toISOString())))
      )
    )

  const commands = [...text.matchAll(COMMAND)]
  expect(commands.at(-1)?.[1]).toBe("try")
  for (const [line, command, name, record] of commands) {
    if (command === "make-migration") expect(await makeMigration(name)).toBeDefined()
    else if (command === "migratedb") await migrate()
    else if (command !== "try") throw new Error(`No test runs: ${line}`)
    else expect(await tryOne(name, record)).toMatchObject({ verdict: { _tag: "Stored" }, slowSteps: [] })
  }

  return {
    ...p,
    queues,
    handlers,
    migrate,
    makeMigration,
    /** Starts two workers of the queue, with claims small enough to overtake each other. */
    work: (name: string, settings: Partial<QueueConfig> = {}) => {
      const others = config.queues.filter((queue) => queue.name !== name)
      return [1, 2].map(() => p.start(handlers[name], { ...queues[name], batchSize: 10, ...settings }, others))
    },
    /** Returns once all the queues are empty, but for what is scheduled. */
    settled: () => Effect.runPromise(untilEmpty(p.redis.client, config.queues)),
    reasons: async (name: string) => (await p.dead(name)).map(({ reason }) => reason?.message)
  }
}

/** Always in the same order, which has nothing to do with the given one. */
export const shuffled = <A>(items: ReadonlyArray<A>): Array<A> =>
  items
    .map((item, index) => ({ item, rank: Math.sin(index + 1) * 10_000 - Math.floor(Math.sin(index + 1) * 10_000) }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item)
