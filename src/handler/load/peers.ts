// This runs before Effect is loaded, and when it cannot be, so it imports only from Node.
import { existsSync, readFileSync } from "node:fs"
import { dirname, join, sep } from "node:path"
import { fileURLToPath } from "node:url"

/** One of the packages that Millrace shares with handlers, as some folder's imports find it. */
export interface Peer {
  readonly name: string
  /** What Millrace works with, as `^3.22.6`. */
  readonly range: string
  readonly version: string | undefined
  /** The folder whose node_modules holds it, or should. */
  readonly project: string
}

const packageFolder = dirname(fileURLToPath(new URL("../../../package.json", import.meta.url)))

const readManifest = (folder: string): { version?: string; peerDependencies?: Record<string, string> } =>
  JSON.parse(readFileSync(join(folder, "package.json"), "utf8"))

const ancestors = (folder: string): Array<string> =>
  dirname(folder) === folder ? [folder] : [folder, ...ancestors(dirname(folder))]

const outsideNodeModules = (folder: string): string => folder.split(`${sep}node_modules${sep}`)[0] || sep

/** Looks where Node would. Its resolver is no help, since a package need not export its package.json. */
export const findPeers = (from: string = packageFolder): Array<Peer> =>
  Object.entries(readManifest(packageFolder).peerDependencies ?? {}).map(([name, range]) => {
    const project = ancestors(from).find((folder) => existsSync(join(folder, "node_modules", name, "package.json")))
    const version = project === undefined ? undefined : readManifest(join(project, "node_modules", name)).version
    return { name, range, version, project: project ?? from }
  })

/** The part of a version that a breaking release raises: the 3 of 3.22.6, and the 0.45 of 0.45.4. */
const series = (version: string): string | undefined => /^\^?((?:0\.)*\d+)/.exec(version)?.[1]

/** Whether code that was written for this version of the peer runs on Millrace's. */
export const isSameSeries = ({ version = "", range }: Peer): boolean => series(version) === series(range)

/** npm's rule for a caret range, which no prerelease meets. */
export const isInRange = (peer: Peer): boolean => {
  const [found, least] = [peer.version ?? "", peer.range].map((text) => /^\^?(\d+)\.(\d+)\.(\d+)(?:\+|$)/.exec(text))
  if (!found || !least || !isSameSeries(peer)) return false
  return (Number(found[2]) - Number(least[2]) || Number(found[3]) - Number(least[3])) >= 0
}

/** What is wrong with the peers that Millrace itself would import, and the fix. */
export const explainWrongPeers = (): string | undefined => {
  // Yarn's Plug'n'Play has no node_modules to look in.
  if (process.versions.pnp !== undefined) return undefined
  const wrong = findPeers().filter((peer) => !isInRange(peer))
  if (wrong[0] === undefined) return undefined
  const problems = wrong.map(
    ({ name, range, version }) =>
      `Millrace needs ${name} ${range}, but ${version === undefined ? "it is not" : `${version} is`} installed.`
  )
  // One command for them all, since npm refuses to change one of Effect's packages without the others.
  const command = `npm install ${wrong.map(({ name, range }) => `"${name}@${range}"`).join(" ")}`
  return [...problems, `In ${outsideNodeModules(wrong[0].project)}, run: ${command}`].join("\n")
}
