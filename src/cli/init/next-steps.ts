import { relative } from "node:path"
import { shellWord } from "../../terminal/shell-word.ts"
import type { Manifest } from "./manifest.ts"
import type { Change } from "./write.ts"

/** The lines that say what became of each file, and what is left for the user to add. */
export const listChanges = (directory: string, changes: ReadonlyArray<Change>): ReadonlyArray<string> => {
  const named = (kind: Change["kind"]) => changes.filter((change) => change.kind === kind).map(({ name }) => name)
  const inOneLine = (title: string, names: ReadonlyArray<string>) =>
    names.length === 0 ? [] : [`${title}: ${names.join(", ")}`]
  return [
    `Wrote in ${directory}:`,
    ...named("create").map((name) => `  ${name}`),
    ...inOneLine("Added what was missing to", named("replace")),
    ...inOneLine("Left as you had it", named("keep")),
    ...changes.flatMap((change) => (change.kind === "keep" && change.advice.length > 0 ? ["", ...change.advice] : []))
  ]
}

/** The commands that install and run the project, whose `manifest` may have other scripts than `ours`. */
export const nextSteps = (directory: string, manifest: Manifest, ours: Manifest): ReadonlyArray<string> => {
  const run = (script: string, command: string): string =>
    manifest.scripts?.[script] === ours.scripts?.[script] ? command : `npx ${ours.scripts?.[script]}`
  const path = relative(".", directory)
  const commands = [
    ...(path === "" ? [] : [`cd ${shellWord(path.replace(/^-/, "./-"))}`]),
    "npm install",
    run("test", "npm test"),
    run("dev", "npm run dev")
  ]
  return ["", "Next:", ...commands.map((command) => `  ${command}`)]
}
