import { chmodSync, cpSync, mkdirSync, readFileSync, statSync } from "node:fs"
import { basename, dirname, join, matchesGlob, relative } from "node:path"
import { expect } from "vitest"
import { program } from "../support/cli.ts"

/** Whether .dockerignore lets a path in. The last line that matches it, or a folder above it, decides. */
const filterOf = (context: string) => {
  const lines = readFileSync(join(context, ".dockerignore"), "utf8").trim().split("\n")
  return (source: string) => {
    const path = relative(context, source)
    const matches = (glob: string) => matchesGlob(path, glob) || matchesGlob(path, `${glob}/**`)
    return lines.findLast((line) => matches(line.replace(/^!/, "")))?.startsWith("!") ?? true
  }
}

/**
 * Carries out the Dockerfile of `context` without Docker, with the empty folder `root` for `/`, and this machine's
 * Node and npm for the base image. It fails on an instruction that it does not know.
 */
export const buildImage = async (context: string, root: string) => {
  const env: Record<string, string | undefined> = { PATH: `${dirname(process.execPath)}:${process.env.PATH}` }
  const commands: Record<string, Array<string>> = { ENTRYPOINT: [], CMD: [] }
  let [folder, user] = [root, { uid: 0, gid: 0 }]
  chmodSync(root, 0o755)
  const text = readFileSync(join(context, "Dockerfile"), "utf8")
  for (const line of text.split("\n").filter((it) => /^[^#]/.test(it))) {
    const [instruction = "", ...words] = line.split(" ")
    const rest = words.join(" ")
    if (instruction === "FROM") expect(rest).toMatch(/^node:\d+-slim$/)
    else if (instruction === "WORKDIR") {
      folder = join(root, rest)
      mkdirSync(folder)
    } else if (instruction === "COPY") {
      // Without the owner that --chown gives, the user can write nowhere, as on a read-only file system.
      const paths = words.filter((word) => !word.startsWith("--chown="))
      const target = join(folder, paths.at(-1) ?? "")
      for (const source of paths.slice(0, -1).map((path) => join(context, path))) {
        const to = statSync(source).isDirectory() ? target : join(target, basename(source))
        cpSync(source, to, { recursive: true, filter: filterOf(context) })
      }
    } else if (instruction === "RUN") {
      const step = program("sh", ["-c", rest], { cwd: folder, env: { ...env, npm_config_cache: join(root, "cache") } })
      expect((await step.exited).code, step.output()).toBe(0)
    } else if (instruction === "ENV") {
      const [name = "", value = ""] = rest.split("=")
      env[name] = value.replace(/^\//, `${root}/`).replace(/\$(\w+)/g, (_, other) => env[other] ?? "")
    } else if (instruction === "USER") {
      const [uid = Number.NaN, gid = Number.NaN] = rest.split(":").map(Number)
      user = { uid, gid }
    } else if (instruction in commands) commands[instruction] = JSON.parse(rest)
    else expect(instruction).toBe("EXPOSE")
  }
  /** As `docker run`. Only root can become the image's user; anyone else is no root already. */
  const start = (variables: Record<string, string>, args = commands.CMD ?? []) => {
    const [command = "", ...rest] = [...(commands.ENTRYPOINT ?? []), ...args]
    const options = { cwd: folder, env: { ...env, HOME: join(root, "home"), TMPDIR: join(root, "tmp"), ...variables } }
    return program(command, rest, { ...options, ...(process.getuid?.() === 0 && { user }) })
  }
  return { folder, user, start }
}
