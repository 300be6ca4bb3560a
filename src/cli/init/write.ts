import { closeSync, existsSync, lstatSync, mkdirSync, openSync, rmdirSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { explainFileError } from "../../config/file-error.ts"
import { NotInitialized } from "./refusal.ts"

/** What `init` does about one file. */
export type Change = { readonly name: string } & (
  | { readonly kind: "create"; readonly content: string | Buffer }
  | { readonly kind: "replace"; readonly content: Buffer; readonly before: Buffer }
  | { readonly kind: "keep"; readonly advice: ReadonlyArray<string> }
)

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

/** Makes all of these changes, or none: a failure takes back what was done, and throws `NotInitialized`. */
export const writeAll = (directory: string, changes: ReadonlyArray<Change>): void => {
  const undo: Array<() => void> = []
  const makeFolder = (folder: string): void => {
    if (existsSync(folder)) return
    makeFolder(dirname(folder))
    mkdirSync(folder)
    undo.push(() => rmdirSync(folder))
  }
  // The user's own files come last, when little is left that could fail.
  const ordered = changes.toSorted((a, b) => Number(a.kind === "replace") - Number(b.kind === "replace"))
  for (const change of ordered) {
    if (change.kind === "keep") continue
    const path = join(directory, change.name)
    try {
      makeFolder(dirname(path))
      closeSync(openSync(path, change.kind === "create" ? "wx" : "r+"))
      undo.push(() => (change.kind === "create" ? rmSync(path) : writeFileSync(path, change.before)))
      writeFileSync(path, change.content)
    } catch (error) {
      for (const step of undo.toReversed()) step()
      throw new NotInitialized({ message: `Cannot write ${path}: ${explainFileError(error)}` })
    }
  }
}
