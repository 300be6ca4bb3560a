import { readFileSync } from "node:fs"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { createJiti } from "jiti"
import { describeError } from "../../postgres/failure.ts"
import { isCode } from "./sources.ts"

export class BrokenSource extends Data.TaggedError("BrokenSource")<{ readonly message: string }> {}

/** jiti turns a file that it cannot parse into code that exports the error. */
const PARSE_ERROR = /^exports\.__JITI_ERROR__ = (.*)/s

/** Parses the files that loading the handlers left out. A `process` that imports a broken one would fail each record. */
export const checkSyntax = (files: ReadonlyArray<string>): Effect.Effect<void, BrokenSource> => {
  const jiti = createJiti(import.meta.url, { fsCache: false })
  const parse = (filename: string): void => {
    const source = readFileSync(filename, "utf8").replace(/^\uFEFF/, "")
    if (filename.endsWith(".json")) return void JSON.parse(source)
    const code = jiti.transform({ source, filename, ts: /\.[cm]?tsx?$/.test(filename), async: true })
    const found = PARSE_ERROR.exec(code)?.[1]
    if (found === undefined) return
    const { line, column, message } = JSON.parse(found)
    throw new Error(`syntax error at line ${line}, column ${column}: ${message.trim()}`)
  }
  return Effect.forEach(
    files.filter((file) => (isCode(file) || file.endsWith(".json")) && !(file in jiti.cache)),
    (file) =>
      Effect.try({
        try: () => parse(file),
        catch: (error) => new BrokenSource({ message: `${file}: ${describeError(error)}` })
      }),
    { discard: true }
  )
}
