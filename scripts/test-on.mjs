// Runs the tests on other installations of PostgreSQL, Redis or Valkey, and Node. Everything finds those on PATH, so
// this puts a folder in front that holds only them: one installation's other programs must not hide another's.
import { existsSync, mkdtempSync, realpathSync, rmSync, statSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { delimiter, dirname, join, resolve } from "node:path"
import * as Effect from "effect/Effect"
import { Redis } from "ioredis"
import pg from "pg"
import { startPostgres } from "../dist/embedded/postgres.js"
import { isProgram, outputOf } from "../dist/embedded/program.js"
import { startRedis } from "../dist/embedded/redis.js"
import { locateRedisServer } from "../dist/embedded/redis-programs.js"
import { fail, run } from "./run.mjs"

const USAGE = "Usage: npm run test:on -- [--postgres PATH] [--redis PATH] [--node PATH] [arguments for Vitest]"

/** For each flag, the programs that the tests use, each with the names that it may have. */
const PROGRAMS = {
  "--postgres": [["postgres"], ["initdb"], ["psql"]],
  "--redis": [
    ["redis-server", "valkey-server"],
    ["redis-cli", "valkey-cli"]
  ],
  "--node": [["node"]]
}

const readArguments = (words) => {
  const [paths, forVitest] = [{}, []]
  while (words.length > 0) {
    const word = words.shift()
    const [flag, value] = word.split(/=(.*)/s)
    if (!Object.hasOwn(PROGRAMS, flag)) forVitest.push(word)
    else if (flag in paths) fail(`${flag} is given twice. Run the command once for each installation.`)
    else paths[flag] = value ?? words.shift()
  }
  if (Object.keys(paths).length === 0 || !Object.values(paths).every(Boolean)) fail(USAGE)
  return { paths, forVitest }
}

/** A path is an installation, its `bin` folder, or a program in that. */
const locate = (flag, given, names) => {
  const path = resolve(process.env.INIT_CWD ?? ".", given)
  if (!existsSync(path)) fail(`${flag}: ${path} does not exist.`)
  const folders = statSync(path).isDirectory() ? [path, join(path, "bin")] : [dirname(path)]
  const program = folders.flatMap((folder) => names.map((name) => join(folder, name))).find(isProgram)
  return program ?? fail(`${flag}: there is no ${names.join(" or ")} in ${folders.join(" or ")}.`)
}

const putOnPath = (paths) => {
  const folder = mkdtempSync(join(tmpdir(), "millrace-programs-"))
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }))
  for (const [flag, path] of Object.entries(paths)) {
    for (const names of PROGRAMS[flag]) {
      const [program, link] = [locate(flag, path, names), join(folder, names[0])]
      // Redis may be a script that finds its files by its own path. PostgreSQL's folder is found through the link.
      const script = `#!/bin/sh\nexec '${program.replaceAll("'", "'\\''")}' "$@"\n`
      if (flag === "--redis") writeFileSync(link, script, { mode: 0o755 })
      else symlinkSync(realpathSync(program), link)
    }
  }
  process.env.PATH = folder + delimiter + process.env.PATH
  return folder
}

/** Starts the servers as the tests do, and asks them what they are. */
const askVersions = Effect.gen(function* () {
  const [postgresServer, redisServer] = [yield* startPostgres(), yield* startRedis()]
  return yield* Effect.promise(async () => {
    const [database, redis] = [new pg.Client(postgresServer.url), new Redis(redisServer.url)]
    await database.connect()
    const { rows } = await database.query("SHOW server_version").finally(() => database.end())
    const info = await redis.info("server").finally(() => redis.disconnect())
    const [, valkey] = /^valkey_version:(\S+)/m.exec(info) ?? []
    const store = valkey ? `Valkey ${valkey}` : `Redis ${/^redis_version:(\S+)/m.exec(info)[1]}`
    return `PostgreSQL ${rows[0].server_version}, ${store} and Node ${await outputOf("node", "-p", "process.versions.node")}`
  })
}).pipe(Effect.scoped)

const orFail = (effect) => Effect.runPromise(effect).catch((error) => fail(error.message))

const { paths, forVitest } = readArguments(process.argv.slice(2))
const folder = putOnPath(paths)
if ("--redis" in paths && dirname(await orFail(locateRedisServer)) !== folder) {
  fail(`--redis: the server in ${paths["--redis"]} is older than 6.2, or does not run.`)
}
const versions = await orFail(askVersions)
console.log(`Testing on ${versions}`)
const passed = run("vitest", ["run", ...forVitest])
console.log(`${passed ? "Passed" : "Failed"} on ${versions}`)
process.exitCode = passed ? 0 : 1
