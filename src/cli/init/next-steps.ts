import { readFileSync } from "node:fs"
import { join, relative } from "node:path"
import * as Option from "effect/Option"
import { parse } from "smol-toml"
import { toUtf8 } from "../../config/encoding.ts"
import { type Manifest, rangeIn, readManifest } from "./manifest.ts"
import { queueSection } from "./project-files.ts"

/** What `init` did, as far as the user's next steps depend on it. */
export interface Outcome {
  readonly directory: string
  readonly queue: string
  readonly manifest: Manifest
  /** The files that were there already, and so lack what `init` would have put in them. */
  readonly kept: ReadonlyArray<string>
}

const shellWord = (text: string): string =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`

/** The lines that tell the user how to finish the project and run it. */
export const nextSteps = ({ directory, queue, manifest, kept }: Outcome): ReadonlyArray<string> => {
  const keptText = (name: string): string | undefined => {
    const read = Option.liftThrowable(() => toUtf8(readFileSync(join(directory, name))).toString())
    return kept.includes(name) ? Option.getOrElse(read(), () => "") : undefined
  }
  const lacks = (name: string, pattern: RegExp): boolean => kept.includes(name) && !pattern.test(keptText(name) ?? "")
  const theirs = kept.includes("package.json") ? (readManifest(join(directory, "package.json")) ?? {}) : manifest
  const run = (script: string, command: string): string => {
    const ours = manifest.scripts?.[script]
    return hasScript(theirs, script) && theirs.scripts?.[script] !== ours ? `npx ${ours}` : command
  }
  const path = relative(".", directory)
  const commands = [
    ...(path === "" ? [] : [`cd ${shellWord(path.replace(/^-/, "./-"))}`]),
    ...completions(theirs, manifest),
    ...(lacks(".npmrc", /^install-links *= *true/m) ? ["npm config set --location=project install-links=true"] : []),
    "npm install",
    run("test", "npm test"),
    run("dev", "npm run dev")
  ]
  const config = keptText("millrace.toml")
  return [
    ...(config === undefined || namesQueue(config, queue)
      ? []
      : asBlock("Add to millrace.toml:", queueSection(queue).split("\n"))),
    ...(lacks(".gitignore", /node_modules/) ? asBlock("Add to .gitignore:", ["node_modules/"]) : []),
    ...asBlock(commands.some((it) => it.startsWith("npm pkg")) ? unfinished : "Next:", commands)
  ]
}

const unfinished = "Your package.json lacks what the project needs. To add it and go on, run:"

const asBlock = (title: string, lines: ReadonlyArray<string>) => ["", title, ...lines.map((line) => `  ${line}`)]

const namesQueue = (config: string, queue: string): boolean =>
  Option.exists(Option.liftThrowable(parse)(config), ({ queues }) => Object.hasOwn(Object(queues), queue))

/** `npm init` writes a test script that only fails. */
const hasScript = ({ scripts }: Manifest, name: string): boolean =>
  scripts?.[name] !== undefined && !String(scripts[name]).includes("no test specified")

/** The command that adds to their package.json what only ours has. It replaces nothing. */
const completions = (theirs: Manifest, ours: Manifest): ReadonlyArray<string> => {
  const settings = (["scripts", "dependencies", "devDependencies"] as const).flatMap((section) =>
    Object.entries(ours[section] ?? {})
      .filter(([name]) => (section === "scripts" ? !hasScript(theirs, name) : rangeIn(theirs, name) === undefined))
      .map(([name, value]) => shellWord(`${section}.${name}=${value}`))
  )
  return settings.length === 0 ? [] : [`npm pkg set ${settings.join(" ")}`]
}
