import { spawnSync } from "node:child_process"
import { existsSync, readdirSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { debianPackage } from "../../src/embedded/debian.ts"
import { EmbeddedError } from "../../src/embedded/error.ts"
import { programsOnPath } from "../../src/embedded/program.ts"

// The set-up loads this file too, so it imports nothing from Vitest.

const script = fileURLToPath(new URL("glib.py", import.meta.url))

/** Gives what GLib reads from each of some serialised values, as `glib.py` prints it. */
const askThrough =
  (python: string, env = process.env) =>
  (cases: ReadonlyArray<readonly [type: string, bytes: Buffer]>) => {
    const input = cases.map(([type, bytes]) => `${type} ${bytes.toString("hex")}\n`).join("")
    const { status, stdout, stderr, error } = spawnSync(python, [script], { input, env, maxBuffer: 2 ** 30 })
    if (status !== 0) throw new EmbeddedError({ message: `${python} cannot ask GLib: ${error?.message ?? stderr}` })
    return JSON.parse(`[${String(stdout).trim().replaceAll("\n", ",")}]`)
  }

const firstWorking = (pythons: ReadonlyArray<string>, env?) =>
  Effect.firstSuccessOf(
    [...pythons, "python3"].map((python) =>
      Effect.try({ try: () => askThrough(python, env)([]) && askThrough(python, env), catch: (error) => error })
    )
  )

/** This package needs both Python and GLib, so it brings whichever the machine lacks. */
const fromDebian = Effect.flatMap(debianPackage("python3-gi"), (folder) => {
  const lib = join(folder, "root/usr/lib")
  const env = {
    ...process.env,
    LD_LIBRARY_PATH: readdirSync(lib)
      .map((name) => join(lib, name))
      .join(":")
  }
  return firstWorking([join(folder, "bin/python3"), ...programsOnPath("python3")].filter(existsSync), env)
})

/** A way to ask GLib itself, through Python's ctypes: the machine's own, or else the distribution's packages. */
export const locateGLib = Effect.suspend(() => firstWorking(programsOnPath("python3"))).pipe(
  Effect.orElse(() => fromDebian),
  Effect.mapError(
    ({ message }) =>
      new EmbeddedError({
        message: `no Python here can load GLib, and ${message}. The GVariant tests fail until you install both (on macOS: brew install python glib)`
      })
  )
)
