import { createRequire } from "node:module"
import { fileURLToPath } from "node:url"

/**
 * Imports a built module at the start of a process. `require` reads its hundreds of files without a trip to the thread
 * pool for each, but allows no top-level `await` in them. Node 21 and early 22 can only import an ES module.
 */
export const quickImport = async <Module>(url: URL): Promise<Module> =>
  process.features.require_module ? createRequire(url)(fileURLToPath(url)) : import(url.href)
