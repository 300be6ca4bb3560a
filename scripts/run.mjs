import { spawn, spawnSync } from "node:child_process"
import { delimiter, join } from "node:path"
import { fileURLToPath } from "node:url"

export const root = fileURLToPath(new URL("..", import.meta.url))

const inCheckout = () => ({
  cwd: root,
  env: { ...process.env, PATH: join(root, "node_modules", ".bin") + delimiter + process.env.PATH }
})

/** Runs a program in the checkout, with the packages' programs on PATH, and tells whether it succeeded. */
export const run = (program, args, { stdout = "inherit" } = {}) => {
  const { status, signal, error } = spawnSync(program, args, { ...inCheckout(), stdio: ["ignore", stdout, "inherit"] })
  if (error) console.error(`Could not run ${program}: ${error.message}`)
  if (signal) process.kill(process.pid, signal)
  return status === 0
}

/** As `run`, beside other work. With `quiet`, the program's output is given back and not shown. */
export const start = (program, args, { quiet = false } = {}) =>
  new Promise((resolve) => {
    const to = quiet ? "pipe" : "inherit"
    const child = spawn(program, args, { ...inCheckout(), stdio: ["ignore", to, to] })
    const chunks = []
    for (const stream of [child.stdout, child.stderr]) stream?.on("data", (chunk) => chunks.push(chunk))
    child.on("error", (error) => resolve({ passed: false, output: `Could not run ${program}: ${error.message}\n` }))
    child.on("close", (status) => resolve({ passed: status === 0, output: Buffer.concat(chunks).toString() }))
  })

export const fail = (message) => {
  console.error(message)
  process.exit(1)
}
