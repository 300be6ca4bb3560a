import { spawn } from "node:child_process"
import { mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { onTestFinished } from "vitest"

const root = fileURLToPath(new URL("../..", import.meta.url))

/** What would point the command at the developer's own servers, or change its output. */
const ambient = /^(REDIS_|DATABASE_|POSTGRES|PG|MILLRACE_|OTEL_|AZAFEA_|(VERBOSE|NUM_OF_WORKERS|FORCE_COLOR)$)/

/** A temporary folder with these files, in which handlers can import Millrace and its peers. Returns its path. */
export const project = (files: Record<string, string | Buffer> = {}) => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "millrace-project-")))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  mkdirSync(join(folder, "node_modules"))
  symlinkSync(root, join(folder, "node_modules", "millrace"))
  for (const name of ["effect", "@effect", "drizzle-orm"]) {
    symlinkSync(join(root, "node_modules", name), join(folder, "node_modules", name))
  }
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

interface Options {
  readonly cwd: string
  readonly env?: Record<string, string | undefined>
  /** All of standard input. Without it, standard input is empty. */
  readonly input?: string | Buffer
  /** Whom it runs as. Only root may choose. */
  readonly user?: { readonly uid: number; readonly gid: number }
}

/** Runs the built command. Whatever is left of its process group is killed when the test ends. */
export const millrace = (args: ReadonlyArray<string>, options: Options) =>
  // Node would read the machine's extra certificates at every start, and they sign none of the tests' servers.
  node([join(root, "dist/cli/main.js"), ...args], {
    ...options,
    env: { NODE_EXTRA_CA_CERTS: undefined, ...options.env }
  })

/** Like `millrace`, for any Node program. */
export const node = (args: ReadonlyArray<string>, options: Options) => program(process.execPath, args, options)

/** Like `millrace`, for any program. */
export const program = (command: string, args: ReadonlyArray<string>, { cwd, env, input, user }: Options) => {
  const inherited = Object.fromEntries(Object.entries(process.env).filter(([name]) => !ambient.test(name)))
  const child = spawn(command, args, { cwd, env: { ...inherited, ...env }, detached: true, ...user })
  const pid = Number(child.pid)
  const text = { stdout: "", stderr: "", output: "" }
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (chunk: string) => {
      text[stream] += chunk
      text.output += chunk
    })
  }
  // The command may exit without reading its input.
  child.stdin.on("error", () => {}).end(input)
  // "close" comes once the output is complete, and so after any workers have ended too.
  const exited = new Promise<{ code: number | null; signal: NodeJS.Signals | null }>((resolve, reject) => {
    child.once("close", (code, signal) => resolve({ code, signal })).once("error", reject)
  })
  const killGroup = (signal: NodeJS.Signals) => {
    try {
      process.kill(-pid, signal)
    } catch {
      // The group has already ended.
    }
  }
  onTestFinished(async ({ task }) => {
    killGroup("SIGKILL")
    await exited
    if (task.result?.state === "fail") console.error(`Output of ${args.join(" ")}:\n${text.output.slice(-8000)}`)
  })
  return {
    pid,
    child,
    stdout: () => text.stdout,
    stderr: () => text.stderr,
    /** Both streams, interleaved. */
    output: () => text.output,
    exited,
    /** Signals the command alone. */
    kill: (signal: NodeJS.Signals = "SIGTERM") => child.kill(signal),
    /** Signals its workers too, as a terminal does on Ctrl-C. */
    killGroup
  }
}
