import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect } from "vitest"
import { node, project } from "../support/cli.ts"
import { testDatabase, testRedis } from "../support/servers.ts"

/** A built Millrace. Its `name` is stored in each row that it writes. */
export interface Version {
  readonly name: "released" | "current"
  readonly folder: string
}

export const current: Version = { name: "current", folder: fileURLToPath(new URL("../..", import.meta.url)) }

/** The two queues that get the same records. Each is named for its source. */
export const SOURCES = ["list", "stream"] as const

export type Deployment = Awaited<ReturnType<typeof deployment>>
export type Installed = ReturnType<Deployment["install"]>

const template = fileURLToPath(new URL("project", import.meta.url))

const encode = (record: object) => (Buffer.isBuffer(record) ? record : JSON.stringify(record))

/** Servers for the project in `project/`. Every version reaches Redis as a user with the released ACL. */
export const deployment = async () => {
  const [db, redis] = await Promise.all([testDatabase(), testRedis()])
  const { client } = redis
  const rules = readFileSync(join(template, "acl.txt"), "utf8").trim().split(/\s+/)
  await client.call("ACL", "SETUSER", "worker", "on", `>${redis.config.password}`, ...rules)
  const urls = { DATABASE_URL: db.url, REDIS_URL: redis.url.replace("//:", "//worker:") }

  /** A copy of the project that depends on this version. */
  const install = ({ name, folder }: Version, editConfig = (toml: string) => toml) => {
    const cwd = project()
    cpSync(template, cwd, { recursive: true })
    rmSync(join(cwd, "node_modules/millrace"))
    symlinkSync(folder, join(cwd, "node_modules/millrace"))
    writeFileSync(join(cwd, "millrace.toml"), editConfig(readFileSync(join(cwd, "millrace.toml"), "utf8")))
    const start = (args: ReadonlyArray<string>, env?: Record<string, string>) =>
      node([join(folder, "dist/cli/main.js"), ...args], {
        cwd,
        env: { ...urls, VERSION: name, NODE_EXTRA_CA_CERTS: undefined, ...env }
      })
    /** The output of a command that must succeed. */
    const say = async (...args: ReadonlyArray<string>) => {
      const command = start(args)
      expect((await command.exited).code, command.output()).toBe(0)
      return command.stdout()
    }
    return { name, start, say }
  }

  /** As a producer would, and in one step, so that the records share a claim. */
  const push = async (queue: string, records: ReadonlyArray<object>) => {
    const multi = client.multi()
    for (const record of records.map(encode)) {
      if (queue === "stream") multi.xadd(queue, "*", "record", record)
      else multi.lpush(queue, record)
    }
    await multi.exec()
  }

  return { db, client, install, push }
}

/** The queue of this name, as the functions of `src/` take it. */
export const queueRef = (name: string) =>
  name === "stream" ? ({ name, source: "stream", group: "millrace", field: "record" } as const) : { name }
