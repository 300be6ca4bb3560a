import { execFile } from "node:child_process"
import { accessSync, constants, statSync } from "node:fs"
import { delimiter, resolve } from "node:path"
import { promisify } from "node:util"

export const isProgram = (path: string): boolean => {
  try {
    accessSync(path, constants.X_OK)
    return statSync(path).isFile()
  } catch {
    return false
  }
}

/** Every program of this name on PATH, in PATH's order. */
export const programsOnPath = (name: string): Array<string> =>
  (process.env.PATH ?? "")
    .split(delimiter)
    .filter((folder) => folder !== "")
    .map((folder) => resolve(folder, name))
    .filter(isProgram)

/** What the program prints. A failure's message holds its error output. */
export const outputOf = async (program: string, ...args: ReadonlyArray<string>): Promise<string> =>
  (await promisify(execFile)(program, args)).stdout.trim()

/** Says to run the command of the first of these package managers that the machine has. */
export const installAdvice = (name: string, commands: Readonly<Record<string, string> & { brew: string }>): string => {
  const command = Object.entries(commands).find(([manager]) => programsOnPath(manager).length > 0)?.[1]
  return command === undefined ? `Install ${name} (on macOS: ${commands.brew})` : `Run: ${command}`
}
