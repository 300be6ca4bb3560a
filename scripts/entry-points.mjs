import { readFileSync, writeFileSync } from "node:fs"
import { basename, dirname, join, relative } from "node:path"
import { pathToFileURL } from "node:url"
import { root } from "./run.mjs"

const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"))
const entryPoints = Object.values(exports).filter((entry) => entry.import !== undefined)

/**
 * Writes what `import "millrace"` finds: a module that checks the peers' versions, and only then loads the real one.
 * With a static import, Node would fail on a file that another version of Effect lacks before any of our code ran.
 */
export const writeCheckedEntryPoints = async () => {
  for (const entry of entryPoints) {
    const real = join(root, entry.default)
    const names = Object.keys(await import(pathToFileURL(real).href))
    const lines = [
      `import { explainWrongPeers } from "./${relative(dirname(real), join(root, "dist/handler/load/peers.js"))}"`,
      "const wrongPeers = explainWrongPeers()",
      "if (wrongPeers !== undefined) throw new Error(wrongPeers)",
      `export const { ${names.join(", ")} } = await import("./${basename(real)}")`
    ]
    writeFileSync(join(root, entry.import), `${lines.join("\n")}\n`)
  }
}
