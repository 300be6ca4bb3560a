import { readFileSync } from "node:fs"
import { join } from "node:path"
import * as Option from "effect/Option"
import { toUtf8 } from "../../config/encoding.ts"
import { type Change, isTaken } from "./write.ts"

/** A file of the project, and what to do if the folder has one of that name. */
export interface ProjectFile {
  readonly content: string | Buffer
  /** Their file with what it lacks, or undefined if that cannot be added safely. Without this, it stays as it is. */
  readonly complete?: (theirs: Buffer) => Buffer | undefined
  /** What the user must do if their file could not be completed. */
  readonly advice?: ReadonlyArray<string>
}

/** What becomes of each file, by its path in `directory`. It writes nothing. */
export const planChanges = (directory: string, files: Readonly<Record<string, ProjectFile>>): ReadonlyArray<Change> =>
  Object.entries(files).map(([name, { content, complete, advice = [] }]): Change => {
    const path = join(directory, name)
    if (!isTaken(path)) return { kind: "create", name, content }
    // Neither npm nor Git reads UTF-16, and Vite fails on a byte-order mark, so a completed file is plain UTF-8.
    const completed = Option.liftThrowable(() => readFileSync(path))().pipe(
      Option.bindTo("before"),
      Option.bind("theirs", ({ before }) => Option.liftThrowable(toUtf8)(before)),
      Option.bind("content", ({ theirs }) => Option.fromNullable(complete?.(theirs)))
    )
    if (Option.isNone(completed)) return { kind: "keep", name, advice }
    const { before, content: after } = completed.value
    return after.equals(before) ? { kind: "keep", name, advice: [] } : { kind: "replace", name, before, content: after }
  })

/** The line end that a file uses. */
export const lineEndOf = (text: string): string => /\r\n?|\n/.exec(text)?.[0] ?? "\n"

/** Adds lines as a paragraph at the end. The file's own bytes stay, even those that are not UTF-8. */
export const appendLines = (file: Buffer, lines: ReadonlyArray<string>): Buffer => {
  if (lines.length === 0) return file
  const text = file.toString()
  const end = lineEndOf(text)
  const gap = text === "" || text.endsWith(end + end) ? "" : text.endsWith(end) ? end : end + end
  return Buffer.concat([file, Buffer.from(gap + lines.join(end) + end)])
}
