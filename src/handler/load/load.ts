import { lstatSync, readFileSync, realpathSync, statSync } from "node:fs"
import { dirname, isAbsolute, join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { createJiti, type Jiti } from "jiti"
import { type AnyHandler, isHandler } from "../handler.ts"
import { explainUnported, isUnported, portedHandler, portingGuide } from "./azafea.ts"
import { otherVersions, ownModules, redirectSecondInstallation } from "./instances.ts"
import { explainNoHandler, explainOtherVersions, explainThrown } from "./messages.ts"
import { isSameSeries } from "./peers.ts"

/** A queue's handler is missing, fails to load, or is no handler. The message names the cause and the fix. */
export class HandlerNotLoaded extends Data.TaggedError("HandlerNotLoaded")<{
  readonly queue: string
  /** The module's path, or the name in the config if no module was found. */
  readonly file: string
  readonly message: string
  readonly cause?: unknown
}> {}

const extensions = [".ts", ".mts", ".js", ".mjs", ".cjs", ".cts"]

// Node cannot require an ES module while another load is halfway through importing it.
const oneAtATime = Effect.unsafeMakeSemaphore(1).withPermits(1)

/**
 * Loads the default export of a file, folder or package, in TypeScript or JavaScript, as seen from `directory`.
 * Azafea's dotted names stand for the shipped handlers.
 */
export const loadHandler = (
  queue: { readonly name: string; readonly handler: string },
  directory: string
): Effect.Effect<{ readonly handler: AnyHandler; readonly file: string }, HandlerNotLoaded> =>
  Effect.gen(function* () {
    const notLoaded = (file: string, problem: string, cause?: unknown) =>
      new HandlerNotLoaded({ queue: queue.name, file, message: `queue "${queue.name}": ${problem}`, cause })
    if (isUnported(queue.handler)) return yield* notLoaded(queue.handler, explainUnported(queue.handler))
    const root = resolve(directory)
    const jiti = createJiti(join(root, "millrace.toml"), {
      // The interop wraps every module in a Proxy, which each call from the handler would pass through.
      interopDefault: false,
      fsCache: cacheFolder(root),
      virtualModules: ownModules
    })

    const file = yield* Effect.try({
      try: () => locate(jiti, portedHandler(queue.handler) ?? queue.handler, root),
      catch: (cause) =>
        notLoaded(queue.handler, `handler "${queue.handler}" cannot be read: ${explainThrown(cause)}`, cause)
    })
    if (file === undefined) return yield* notLoaded(queue.handler, explainMissing(queue.handler, root))

    const others = otherVersions(dirname(file))
    const incompatible = others.filter((peer) => !isSameSeries(peer))
    if (incompatible.length > 0) return yield* notLoaded(file, explainOtherVersions(file, incompatible))
    if (others.length > 0) yield* Effect.logWarning(`queue "${queue.name}": ${explainOtherVersions(file, others)}`)

    const exports = yield* Effect.tryPromise({
      try: () => evaluate(jiti, file),
      catch: (cause) => notLoaded(file, `handler ${file} failed to load: ${explainThrown(cause)}`, cause)
    })
    // CommonJS puts the handler in `module.exports`, or one level down if it was compiled from an ES module.
    const handler = [defaultOf(exports), exports, defaultOf(defaultOf(exports))].find(isHandler)
    return handler === undefined ? yield* notLoaded(file, explainNoHandler(file, exports)) : { handler, file }
  }).pipe(oneAtATime)

/** jiti's default is the shared temporary folder, where another user could plant code. */
const cacheFolder = (root: string): string | false => {
  const modules = join(root, "node_modules")
  try {
    const stats = lstatSync(modules)
    const isPrivate = stats.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o022) === 0
    return isPrivate && join(modules, ".cache", "millrace")
  } catch {
    return false
  }
}

const isPath = (name: string): boolean => name.startsWith(".") || isAbsolute(name)

const isFile = (path: string): boolean => {
  try {
    return statSync(path).isFile()
  } catch (error) {
    if (["ENOENT", "ENOTDIR"].includes(Object(error).code)) return false
    throw error
  }
}

/** A name without "./" is a path if there is such a file, and otherwise a package. */
const locate = (jiti: Jiti, name: string, root: string): string | undefined => {
  const path = resolve(root, name)
  const file = [
    path,
    ...extensions.map((extension) => path + extension),
    ...extensions.map((extension) => join(path, `index${extension}`))
  ].find(isFile)
  if (file !== undefined) return realpathSync(file)
  const url = jiti.esmResolve(isPath(name) ? path : name, { try: true })
  return url?.startsWith("file:") ? fileURLToPath(url) : undefined
}

const explainMissing = (name: string, root: string): string => {
  const tried = `${resolve(root, name)} is no file (${extensions.join(", ")}) and no folder with an index file`
  const fix = `Correct "handler" in the config, which is relative to ${root}`
  const problem = isPath(name)
    ? `handler "${name}" was not found: ${tried}. ${fix}`
    : `handler "${name}" was not found: no installed package exports it, and ${tried}. ${fix}, or install the package`
  return `${problem}. For a Python handler, see ${portingGuide}`
}

const evaluate = async (jiti: Jiti, file: string): Promise<unknown> => {
  redirectSecondInstallation(file)
  const source = readFileSync(file, "utf8")
  const isCommonJs = /\.c?js$/.test(file) && /^\s*(module\.exports|exports\.default)\s*=/m.test(source)
  if (!isCommonJs || jiti.cache[file]?.loaded) return jiti.import(file)
  // Left to Node, `require("effect")` would load Effect's CommonJS build, a second instance.
  return jiti.evalModule(source, { filename: file, forceTranspile: true })
}

const defaultOf = (exports: unknown): unknown => Object(exports).default
