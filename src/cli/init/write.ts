import { closeSync, existsSync, lstatSync, mkdirSync, openSync, rmdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { explainFileError } from "../../config/file-error.ts"
import { NotInitialized } from "./refusal.ts"

/** Whether anything has this name, be it a link that leads nowhere. */
export const isTaken = (path: string): boolean => {
  try {
    lstatSync(path)
    return true
  } catch {
    // If the path cannot be looked at, writing there says why.
    return false
  }
}

/** Creates all of these files, or none: a failure takes back what was made, and throws `NotInitialized`. */
export const writeAll = (directory: string, files: Readonly<Record<string, string>>): void => {
  const undo: Array<() => void> = []
  const makeFolder = (folder: string): void => {
    if (existsSync(folder)) return
    makeFolder(dirname(folder))
    mkdirSync(folder)
    undo.push(() => rmdirSync(folder))
  }
  for (const [name, text] of Object.entries(files)) {
    const path = join(directory, name)
    try {
      makeFolder(dirname(path))
      closeSync(openSync(path, "wx"))
      undo.push(() => rmSync(path))
      writeFileSync(path, text)
    } catch (error) {
      for (const step of undo.toReversed()) step()
      throw new NotInitialized({ message: `Cannot write ${path}: ${explainFileError(error)}` })
    }
  }
}
