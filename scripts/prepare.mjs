// npm runs this before it packs the checkout or installs it from Git, and after an install in the checkout itself.
// It writes only to standard error, since `npm pack` prints the tarball's name.
import { existsSync } from "node:fs"
import { join } from "node:path"
import { hasInstall, install } from "./install.mjs"
import { root } from "./run.mjs"

// npm 10 runs `prepare` for `npm pack --ignore-scripts` too.
if (process.env.npm_config_ignore_scripts === "true") process.exit(0)

const hasCompiler = existsSync(join(root, "node_modules", "typescript"))
const isProductionInstall = !hasCompiler && hasInstall() && ["ci", "install"].includes(process.env.npm_command)

if (isProductionInstall) {
  if (!existsSync(join(root, "dist"))) console.error("Millrace is not built: that needs an install without --omit=dev.")
} else {
  if (!hasCompiler) install()
  await import("./build.mjs")
}
