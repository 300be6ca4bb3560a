import { type ChildProcess, spawn } from "node:child_process"
import { once } from "node:events"
import { closeSync, fstatSync, mkdtempSync, openSync, readFileSync } from "node:fs"
import { rm } from "node:fs/promises"
import { tmpdir } from "node:os"
import { basename, resolve } from "node:path"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { attempt, type EmbeddedError } from "./error.ts"

/** Runs one program at a time, and sees to it that neither the program nor `scratch` outlives this process. */
export interface Guardian {
  /** A temporary folder, removed with the scope. */
  readonly scratch: string
  readonly launch: (command: Command) => Effect.Effect<Child, EmbeddedError>
}

export interface Command {
  readonly program: string
  readonly args: ReadonlyArray<string>
  /** Its output is appended here. A pipe would break when this process dies. */
  readonly logFile: string
  readonly user?: { readonly uid: number; readonly gid: number } | undefined
  /** A folder that the program inherits open, and can reach as `inheritedFolderPath`. */
  readonly inheritedFolder?: string | undefined
}

export interface Child {
  readonly pid: number
  readonly isRunning: () => boolean
  /** Waits for the end; true after exit code 0. */
  readonly succeeded: Effect.Effect<boolean>
  /** Sends the signal and waits for the end. SIGKILL follows if that takes too long. */
  readonly stop: (signal: NodeJS.Signals) => Effect.Effect<void>
  /** The last lines that it logged. */
  readonly lastOutput: () => string
}

export const inheritedFolderPath: string = "/proc/self/fd/4"

const stopSeconds = 20

// Each line of input is the pid of the running program, or empty once that has ended. The input ends when the owner
// closes it or dies, even of SIGKILL. Arguments: the signal that stops the program, and the folder to remove.
const guardianScript = `
trap '' HUP INT TERM
pid=
while read -r line; do pid=$line; done
if [ -n "$pid" ]; then
  kill -s "$1" "$pid"
  kill -s CONT "$pid"
  tenths=${stopSeconds * 10}
  # In a container without an init process, nobody reaps an orphan: a zombie has ended too.
  while kill -0 "$pid" && ! grep -q '^State:.Z' "/proc/$pid/status"; do
    tenths=$((tenths - 1))
    if [ "$tenths" -eq 0 ]; then kill -s KILL -- "-$pid"; break; fi
    sleep 0.1
  done
fi
rm -rf -- "$2"
`

// The program reports its own pid before it starts, so there is no moment at which the guardian could miss it.
const launchScript = `echo $$ >&3 && exec "$@" 3>&-`

/** `signal` is what the program gets if the scope closes or this process dies while it runs. */
export const makeGuardian = (
  name: string,
  signal: NodeJS.Signals
): Effect.Effect<Guardian, EmbeddedError, Scope.Scope> =>
  Effect.acquireRelease(
    attempt(`make a temporary folder for ${name}`, async () => {
      const scratch = mkdtempSync(resolve(tmpdir(), `millrace-${name.toLowerCase()}-`))
      const args = ["-c", guardianScript, "millrace-guardian", signal.replace("SIG", ""), scratch]
      const shell = spawn("/bin/sh", args, {
        cwd: "/",
        env: { PATH: `/usr/bin:/bin:${process.env.PATH}` },
        detached: true,
        stdio: ["pipe", "ignore", "ignore"]
      })
      // A guardian that somebody killed must not take its owner down.
      shell.stdin.on("error", () => {})
      await once(shell, "spawn")
      return { scratch, shell, ended: exitOf(shell) }
    }),
    ({ scratch, shell, ended }) =>
      Effect.promise(async () => {
        shell.stdin?.end()
        // A Ctrl-C kills a guardian that is still starting, before it has left our process group.
        if ((await ended) === null) await rm(scratch, { recursive: true, force: true })
      })
  ).pipe(
    Effect.map(({ scratch, shell }) => ({
      scratch,
      launch: (command) => attempt(`start ${basename(command.program)}`, () => launch(shell, command))
    }))
  )

const exitOf = (child: ChildProcess): Promise<number | null> => new Promise((resolve) => child.once("exit", resolve))

const launch = async (guardian: ChildProcess, command: Command): Promise<Child> => {
  const log = openSync(command.logFile, "a", 0o600)
  const logStartBytes = fstatSync(log).size
  const folders = command.inheritedFolder === undefined ? [] : [openSync(command.inheritedFolder, "r")]
  const child = spawn("/bin/sh", ["-c", launchScript, "sh", command.program, ...command.args], {
    ...command.user,
    cwd: "/",
    // Variables such as PGPORT and PGDATA are meant for the user's own server.
    env: { PATH: process.env.PATH, LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH, LC_ALL: "C", TZ: "UTC" },
    // In a process group of its own it does not get the terminal's Ctrl-C, so the owner can drain first.
    detached: true,
    stdio: ["ignore", log, log, guardian.stdin, ...folders]
  })
  for (const descriptor of [log, ...folders]) closeSync(descriptor)
  const exited = exitOf(child)
  child.once("exit", () => guardian.stdin?.writable && guardian.stdin.write("\n"))
  await once(child, "spawn")
  const succeeded = Effect.promise(async () => (await exited) === 0)
  return {
    pid: Number(child.pid),
    isRunning: () => child.exitCode === null && child.signalCode === null,
    succeeded,
    stop: (signal) =>
      Effect.promise(async () => {
        child.kill(signal)
        // A frozen program would never see the signal.
        child.kill("SIGCONT")
        const deadline = setTimeout(() => child.kill("SIGKILL"), stopSeconds * 1000)
        await exited
        clearTimeout(deadline)
      }),
    lastOutput: () =>
      readFileSync(command.logFile).subarray(logStartBytes).toString().trim().split("\n").slice(-12).join("\n")
  }
}
