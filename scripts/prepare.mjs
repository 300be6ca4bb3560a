// npm runs this before it packs the checkout or installs it from Git, and after an install in the checkout itself.
// It writes only to standard error, since `npm pack` prints the tarball's name.
import { existsSync } from "node:fs"
import { join } from "node:path"
import { hasInstall, install } from "./install.mjs"
import { root } from "./run.mjs"

const { npm_command: command, npm_config_ignore_scripts: ignoreScripts } = process.env
const isBuilt = existsSync(join(root, "dist", "cli", "help.json"))
const hasCompiler = existsSync(join(root, "node_modules", "typescript"))

// npm 10 runs this for `npm pack --ignore-scripts` too, and the first `npx millrace` in the checkout runs it.
if (ignoreScripts === "true" || (command === "exec" && isBuilt)) process.exit(0)

const isProductionInstall = !hasCompiler && hasInstall() && (command === "ci" || command === "install")
if (isProductionInstall) {
  if (!isBuilt) console.error("Millrace is not built: that needs an install without --omit=dev.")
} else {
  if (!hasCompiler) install()
  await import("./build.mjs")
}
