import { basename, sep } from "node:path"
import { fileURLToPath } from "node:url"
import { inspect } from "node:util"
import { isHandler } from "../handler.ts"
import type { OtherVersion } from "./instances.ts"

export const explainOtherVersions = (file: string, others: ReadonlyArray<OtherVersion>): string => {
  const theirs = others.map(({ name, version }) => `${name} ${version}`).join(", ")
  const ours = others.map(({ name, own, range }) => `${name} ${own} (it needs ${range})`).join(", ")
  const project = others[0]?.project ?? ""
  const fix = project.split(sep).includes("node_modules")
    ? `Install a version of the package ${basename(project)} that shares Millrace's`
    : `In ${project}, run: npm install ${others.map(({ name, own }) => `${name}@${own}`).join(" ")}`
  return `handler ${file} is installed with ${theirs}, but runs on Millrace's ${ours}. ${fix}`
}

export const explainNoHandler = (file: string, exports: unknown): string => {
  const named = Object.entries(Object(exports)).find(([, value]) => isHandler(value))?.[0]
  if (named !== undefined) return `${file} exports its handler only as "${named}". Add: export default ${named}`
  const found =
    Object(exports).default === undefined ? "it has no default export" : "its default export is something else"
  return `${file} exports no handler: ${found}. Write: export default Handler.make({ process })`
}

/** What went wrong in a module as it loaded, on one line, with the place and the fix. */
export const explainThrown = (error: unknown): string => {
  if (!(error instanceof Error)) return `it threw ${inspect(error, { breakLength: Infinity })}. Correct the module`
  const [summary = "", importers] = error.message.split("\nRequire stack:\n- ")
  const message = summary.replace(/\s+/g, " ").trim().replace(/\.$/, "")
  if (["MODULE_NOT_FOUND", "ERR_MODULE_NOT_FOUND"].includes(Object(error).code)) {
    const importer = importers === undefined ? "" : `, imported by ${importers.split("\n")[0]}`
    return `${message}${importer}. Install the package or correct the import`
  }
  // jiti ends the message of a syntax error with its file, line and column.
  if (/:\d+:\d+$/.test(message)) return `${message.replace(/^\w*Parse_?Error/i, "syntax error")}. Correct that line`
  const frame = error.stack?.split("\n").find((line) => /^\s+at .*:\d+:\d+\)?$/.test(line) && !isOurFrame(line))
  const place = frame?.match(/([^(]+:\d+):\d+\)?$/)?.[1]?.replace(/^\s*(at )?(async )?(file:\/\/)?/, "")
  return `${error.name}: ${message}${place === undefined ? "" : ` (at ${place})`}. Correct that`
}

const millraceFolder = fileURLToPath(new URL("../..", import.meta.url))

const isOurFrame = (line: string): boolean => /node_modules|\bnode:/.test(line) || line.includes(millraceFolder)
