import { isUtf8 } from "node:buffer"
import { dirname } from "node:path"
import * as Data from "effect/Data"
import * as Either from "effect/Either"
import { parse, TomlError } from "smol-toml"
import { toUtf8 } from "./encoding.ts"
import { isTable, type Table } from "./values.ts"

/** The file is not TOML. */
export class MalformedConfig extends Data.TaggedError("MalformedConfig")<{ readonly message: string }> {}

/** A parsed config file, not yet checked. */
export interface Document {
  readonly directory: string
  readonly table: Table
  /** In the order of the file. */
  readonly queueNames: ReadonlyArray<string>
}

export const parseDocument = (path: string, bytes: Buffer): Either.Either<Document, MalformedConfig> =>
  Either.try({
    try: () => {
      const text = decodeText(bytes)
      const table = parseToml(text)
      return { directory: dirname(path), table, queueNames: orderedQueueNames(text, table) }
    },
    catch: (error) => new MalformedConfig({ message: `Cannot read ${path}: ${explain(error)}` })
  })

// As bigints, integers can be told from floats such as `2.0`, which the strict keys refuse.
const parseToml = (text: string): Table => parse(text, { integersAsBigInt: true })

const decodeText = (bytes: Buffer): string => {
  const utf8 = toUtf8(bytes)
  if (isUtf8(utf8)) return utf8.toString().replaceAll("\r\n", "\n")
  const lines = utf8.toString("latin1").split("\n")
  const line = lines.findIndex((text) => !isUtf8(Buffer.from(text, "latin1"))) + 1
  throw new Error(`line ${line} is not UTF-8. Save the file as UTF-8`)
}

const explain = (error: unknown): string => {
  if (!(error instanceof TomlError)) return error instanceof Error ? error.message : String(error)
  // Below its first line, the parser's message quotes the file, passwords included.
  const reason = error.message.replace(/^Invalid TOML document: /, "").split("\n")[0]
  return `invalid TOML at line ${error.line}, column ${error.column}: ${reason}`
}

const queueNames = (table: Table): ReadonlyArray<string> => (isTable(table.queues) ? Object.keys(table.queues) : [])

/** An object lists names such as `7` first. Their place is found by parsing ever more lines of the file. */
const orderedQueueNames = (text: string, table: Table): ReadonlyArray<string> => {
  const names = queueNames(table)
  if (!names.some((name) => /^\d+$/.test(name))) return names
  const ordered = new Set<string>()
  for (const { index } of text.matchAll(/\n|$/g)) {
    const start = Either.try(() => parseToml(text.slice(0, index)))
    if (Either.isRight(start)) for (const name of queueNames(start.right)) ordered.add(name)
  }
  return [...ordered]
}
