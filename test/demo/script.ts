import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { node } from "../support/cli.ts"

const root = fileURLToPath(new URL("../..", import.meta.url))

/** What `npm run NAME` starts once the set-up is done. */
export const script = (
  name: "demo" | "bench" | "chaos",
  args: ReadonlyArray<string>,
  env: Record<string, string> = {}
) => node([join(root, "node_modules/.bin/jiti"), `${name}/main.ts`, ...args], { cwd: root, env })
