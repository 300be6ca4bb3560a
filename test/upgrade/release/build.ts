import { execFileSync } from "node:child_process"
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"
import { current, type Version } from "../deployment.ts"

const COMMIT = "9d90c05"

// Within the checkout, where Node finds the dependencies.
const cache = join(current.folder, ".cache")

export const released: Version = { name: "released", folder: join(cache, `release-${COMMIT}`) }

const archive = () => {
  try {
    const paths = ["package.json", "src", "handlers", "migrations"]
    return execFileSync("git", ["archive", COMMIT, ...paths], { cwd: current.folder, maxBuffer: 2 ** 28 })
  } catch (cause) {
    throw new Error(`Git has no commit ${COMMIT}. Run this in a full clone, or after: git fetch --unshallow`, { cause })
  }
}

/** Builds the release from Git, once. Its types were checked when it was made, so they are only stripped. */
export default () => {
  if (existsSync(released.folder)) return
  const input = archive()
  mkdirSync(cache, { recursive: true })
  const folder = mkdtempSync(join(cache, "partial-"))
  execFileSync("tar", ["-x", "-C", folder], { input })
  const dist = join(folder, "dist")
  renameSync(join(folder, "src"), dist)
  const compilerOptions = {
    target: ts.ScriptTarget.ES2023,
    module: ts.ModuleKind.ESNext,
    verbatimModuleSyntax: true,
    rewriteRelativeImportExtensions: true
  }
  for (const path of readdirSync(dist, { recursive: true, encoding: "utf8" }).filter((it) => it.endsWith(".ts"))) {
    const { outputText } = ts.transpileModule(readFileSync(join(dist, path), "utf8"), { compilerOptions })
    writeFileSync(join(dist, path.replace(/\.ts$/, ".js")), outputText)
  }
  // The real build puts a check of the peers' versions in front.
  writeFileSync(join(dist, "index.checked.js"), 'export * from "./index.js"\n')
  renameSync(folder, released.folder)
}
