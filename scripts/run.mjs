import { spawnSync } from "node:child_process"
import { delimiter, join } from "node:path"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("..", import.meta.url))

/** Runs a program in the checkout, with the packages' programs on PATH, and tells whether it succeeded. */
export const run = (program, args, { stdout = "inherit" } = {}) => {
  const env = { ...process.env, PATH: join(root, "node_modules", ".bin") + delimiter + process.env.PATH }
  const { status, signal, error } = spawnSync(program, args, { cwd: root, env, stdio: ["ignore", stdout, "inherit"] })
  if (error) console.error(`Could not run ${program}: ${error.message}`)
  if (signal) process.kill(process.pid, signal)
  return status === 0
}

export const fail = (message) => {
  console.error(message)
  process.exit(1)
}
