import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import * as Schema from "effect/Schema"
import { parse } from "smol-toml"

export const root = fileURLToPath(new URL("../..", import.meta.url))

const Texts = Schema.Array(Schema.String)

/** The TOML of an `<!-- example … -->` comment just before a block. Without one, a block is compiled and imported. */
const Scenario = Schema.Struct({
  /** The variables that each get a new database's URL. A handler and `query` use the first. */
  databases: Schema.optionalWith(Schema.NonEmptyArray(Schema.String), { default: () => ["DATABASE_URL"] }),
  /** Whether `REDIS_URL` gets a new Redis's URL. */
  redis: Schema.optional(Schema.Boolean),
  /** Run in each database first. */
  sql: Schema.optional(Schema.String),
  /** Pushed to a queue whose handler is the block's default export. */
  records: Schema.optional(Texts),
  /** Run last, and must give `rows`. */
  query: Schema.optional(Schema.String),
  rows: Schema.optional(Schema.Array(Schema.Object)),
  /** A part of each dead letter's reason. */
  dead: Schema.optionalWith(Texts, { default: () => [] }),
  /** The records in other queues, oldest first. */
  emitted: Schema.optionalWith(Schema.Record({ key: Schema.String, value: Texts }), { default: () => ({}) }),
  /** The lines given to `console.log`. */
  output: Schema.optionalWith(Texts, { default: () => [] })
})

export const toScenario = Schema.decodeUnknownSync(Scenario, { onExcessProperty: "error" })

const BLOCK = /(?:^<!-- example\s((?:(?!-->)[\s\S])*)-->\s*)?^ *```(?:ts|typescript)\b.*\n([\s\S]*?)^ *```$/gm

/** Each TypeScript block of a page, which must be a complete module. `line` is that of its opening fence. */
export const examplesIn = (page: string, text: string) => {
  const matches = [...text.matchAll(BLOCK)]
  if (matches.filter(([, toml]) => toml !== undefined).length !== (text.match(/^<!-- *example\b/gm)?.length ?? 0)) {
    throw new Error(`${page} has an example comment that is not just before a ts block`)
  }
  return matches.map(({ 0: whole, 1: toml = "", 2: code = "", index }) => {
    const line = text.slice(0, index + whole.length).split("\n").length - code.split("\n").length
    return { page, line, code, scenario: toScenario(parse(toml)) }
  })
}

export const readPage = (page: string) => readFileSync(join(root, page), "utf8").replaceAll("\r\n", "\n")

/** Every page of the manual, the README first. */
export const pages = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(root, "docs"), { recursive: true }).map((name) => `docs/${name}`)
].filter((page) => page.endsWith(".md"))

export const allExamples = () => pages.flatMap((page) => examplesIn(page, readPage(page)))
