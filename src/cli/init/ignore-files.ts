import { appendLines, type ProjectFile } from "./changes.ts"

const keepTarball = "!vendor/millrace-*.tgz"

/** A pattern without the ways of writing it that come to the same for a name in the project's root. */
const bare = (line: string): string => line.trim().replace(/^(\*\*)?\/|\/\**$/g, "")

/** `exceptions` gives the lines that take back what a file's own patterns would wrongly leave out. */
const ignoreFile = (
  name: string,
  lines: ReadonlyArray<string>,
  exceptions: (patterns: ReadonlyArray<string>) => ReadonlyArray<string>
): ProjectFile => {
  const lacking = (text: string): ReadonlyArray<string> => {
    const patterns = text.split(/[\r\n]/).map(bare)
    const missing = lines.filter((line) => !patterns.includes(bare(line)))
    return patterns.includes(keepTarball) ? missing : [...missing, ...exceptions(patterns)]
  }
  const all = lacking("")
  return {
    content: `${all.join("\n")}\n`,
    complete: (theirs) => appendLines(theirs, lacking(theirs.toString())),
    advice: [`${name} cannot be read. It should have:`, ...all.map((line) => `  ${line}`)]
  }
}

/** The tarball is named even in a new file, since many users ignore `*.tgz` in all their repositories. */
export const gitignore = (isVendored: boolean): ProjectFile =>
  ignoreFile(".gitignore", ["node_modules/", ".millrace/"], (patterns) => {
    if (!isVendored) return []
    // Git does not look into an ignored folder, so that is let in, and the rest of its content ignored again.
    return patterns.includes("vendor") ? ["!/vendor/", "/vendor/*", keepTarball] : [keepTarball]
  })

/** Keeps out of the image what belongs to this machine, secrets, and samples, which may be copies of real records. */
export const dockerignore = (isVendored: boolean): ProjectFile =>
  ignoreFile(".dockerignore", ["node_modules", ".git", ".millrace", ".env*", ".npmrc", "samples"], () =>
    isVendored ? [keepTarball] : []
  )
