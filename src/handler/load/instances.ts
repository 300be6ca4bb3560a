import { existsSync } from "node:fs"
import { createRequire, register } from "node:module"
import { fileURLToPath, pathToFileURL } from "node:url"
import { findPeers, type Peer } from "./peers.ts"

/** Packages whose services, classes and symbols pass between a handler and Millrace, so that both need one instance. */
const sharedImport = /^(millrace|effect|drizzle-orm|@effect\/[^/]+)(\/(?!package\.json$)|$)/

const requireOwn = createRequire(import.meta.url)

const resolveOwn = (specifier: string | symbol): string | undefined => {
  if (typeof specifier !== "string" || !sharedImport.test(specifier)) return undefined
  try {
    // What `import` finds for our entry points waits for the check of the peers, and so cannot be required.
    const isEntryPoint = specifier.startsWith("millrace")
    const url = isEntryPoint ? pathToFileURL(requireOwn.resolve(specifier)).href : import.meta.resolve(specifier)
    return existsSync(fileURLToPath(url)) ? url : undefined
  } catch {
    return undefined
  }
}

/**
 * The running Millrace's own modules by import name, for the files that jiti transpiles. The Proxy is asked once
 * for each import, and answers with the native module itself.
 */
export const ownModules: Record<string, unknown> = new Proxy(
  {},
  {
    has: (_target, specifier) => resolveOwn(specifier) !== undefined,
    get: (_target, specifier) => {
      const url = resolveOwn(specifier)
      if (url === undefined) return undefined
      // Requiring the ES module serves `require` as well as `import`. Node 21 and early 22 can only import it.
      return process.features.require_module ? requireOwn(fileURLToPath(url)) : import(url)
    }
  }
)

const resolveHook = `export const resolve = async (specifier, context, next) => {
  const { parentURL } = context
  if (${sharedImport}.test(specifier)) {
    try {
      return await next(specifier, { ...context, parentURL: ${JSON.stringify(import.meta.url)} })
    } catch {}
  }
  return next(specifier, { ...context, parentURL })
}`

let isRedirected = false

/**
 * Gives our own modules to the files that Node loads itself, too, when a second installation stands beside `file`.
 * Only then, because a hook costs a thread and slows every later import.
 */
export const redirectSecondInstallation = (file: string): void => {
  if (isRedirected) return
  const requireTheirs = createRequire(file)
  isRedirected = ["millrace", "effect", "drizzle-orm", "@effect/sql"].some((name) => {
    try {
      return requireTheirs.resolve(name) !== requireOwn.resolve(name)
    } catch {
      return false
    }
  })
  if (isRedirected) register(`data:text/javascript,${encodeURIComponent(resolveHook)}`)
}

/** A peer that is installed beside a handler in another version than Millrace's `own`, which the handler gets. */
export interface OtherVersion extends Peer {
  readonly own: string
}

export const otherVersions = (folder: string): Array<OtherVersion> => {
  const versions = new Map(findPeers().map(({ name, version }) => [name, version]))
  return findPeers(folder).flatMap((peer) => {
    const own = versions.get(peer.name)
    return own === undefined || peer.version === undefined || peer.version === own ? [] : [{ ...peer, own }]
  })
}
