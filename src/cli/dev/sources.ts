import { readFileSync, realpathSync, statSync } from "node:fs"
import { isBuiltin } from "node:module"
import { dirname, isAbsolute, join, resolve, sep } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import * as Option from "effect/Option"
import { createJiti } from "jiti"
import type { Config } from "../../config/config.ts"
import { folderOf } from "../../migration/folders.ts"
import type { Watch } from "./watch.ts"

const EXTENSIONS = [".ts", ".mts", ".js", ".mjs", ".cjs", ".cts", ".tsx", ".json"]

/** What npm, pnpm and Yarn write last when they install. */
const INSTALL_MARKS = [".package-lock.json", ".modules.yaml", ".yarn-integrity", ".yarn-state.yml"]

/** It may also match inside a string, which costs no more than a watched file too many. */
const IMPORT = /\b(?:from|import|require)\s*\(?\s*(["'`])([^"'`\n]+)\1/g

const COMMENT_LINE = /^\s*(\/\/|\*).*/gm

export const isCode = (file: string): boolean => /\.([cm]?[jt]s|tsx)$/.test(file)

const orNothing = <A>(read: () => A): A | undefined => Option.getOrUndefined(Option.liftThrowable(read)())

/** The files that an import of this path may mean. TypeScript lets `a.js` stand for `a.ts`. */
const candidatesFor = (path: string): ReadonlyArray<string> => [
  path,
  ...EXTENSIONS.map((extension) => path + extension),
  ...EXTENSIONS.map((extension) => join(path, `index${extension}`)),
  path.replace(/\.([cm]?)js$/, ".$1ts")
]

/**
 * Watches the handlers, their migrations and all that they import, and gives the user's own files among them. It reads
 * the text and runs nothing, so it also follows lazy imports, and those of a file with a syntax error.
 */
export const watchSources = ({ directory, queues }: Config, watch: Watch): ReadonlyArray<string> => {
  const jiti = createJiti(join(directory, "millrace.toml"), { fsCache: false })
  const files = new Set<string>()

  const findFile = (path: string): string | undefined => {
    for (const candidate of candidatesFor(path)) {
      const stats = orNothing(() => statSync(candidate))
      // A missing one is watched too: creating it mends the import.
      if (!stats?.isDirectory()) watch.add(candidate)
      if (stats?.isFile()) return orNothing(() => realpathSync(candidate))
    }
    return undefined
  }

  const locate = (name: string, importer: string): string | undefined => {
    // A linked checkout of Millrace lies outside node_modules, but is not the user's.
    if (isBuiltin(name) || /^millrace(\/|$)/.test(name)) return undefined
    const asFile = name.startsWith(".") || isAbsolute(name) ? findFile(resolve(dirname(importer), name)) : undefined
    if (asFile !== undefined) return asFile
    const url = orNothing(() => jiti.esmResolve(name, { parentURL: pathToFileURL(importer) }))
    return url?.startsWith("file:") ? fileURLToPath(url) : undefined
  }

  const follow = (file: string | undefined): void => {
    if (file === undefined || files.has(file) || file.split(sep).includes("node_modules")) return
    files.add(file)
    watch.add(file)
    const text = isCode(file) ? (orNothing(() => readFileSync(file, "utf8")) ?? "") : ""
    for (const [, , name = ""] of text.replace(COMMENT_LINE, "").matchAll(IMPORT)) follow(locate(name, file))
  }

  watch.add(join(directory, "package.json"))
  for (const mark of INSTALL_MARKS) watch.add(join(directory, "node_modules", mark))
  for (const { handler } of queues) {
    const file = findFile(resolve(directory, handler)) ?? locate(handler, join(directory, "millrace.toml"))
    if (file !== undefined) watch.add(folderOf({ file }))
    follow(file)
  }
  return [...files]
}
