import { existsSync, realpathSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import { isDeepStrictEqual } from "node:util"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { openFile } from "../../reader/open.ts"
import type { Format } from "../../reader/records.ts"
import { escapeLine } from "../../terminal/escape.ts"
import { UsageError } from "../exit.ts"
import { planChanges } from "./changes.ts"
import { configFile } from "./config-file.ts"
import { type Design, design, type NewKeys } from "./design.ts"
import { dockerfile } from "./dockerfile.ts"
import { handlerSource, migrationSource, testSource } from "./handler-files.ts"
import { dockerignore, gitignore } from "./ignore-files.ts"
import { completeManifest, formatManifest, openManifest, projectManifest, rangeIn } from "./manifest.ts"
import { isQueueName, queueNameOf } from "./names.ts"
import { listChanges, nextSteps } from "./next-steps.ts"
import { declaredOrigin, findOrigin, parseOrigin } from "./origin.ts"
import { readme, tsconfig, visitsSample } from "./project-files.ts"
import { NotInitialized } from "./refusal.ts"
import { readSample } from "./sample.ts"
import { type Survey, survey } from "./survey.ts"
import { vendor } from "./vendor.ts"
import { isTaken, writeAll } from "./write.ts"

/** The arguments of `millrace init`. */
export interface InitRequest {
  readonly directory: string
  readonly from?: string | undefined
  readonly format?: Format | undefined
  readonly newKeys?: NewKeys | undefined
  readonly queue?: string | undefined
  readonly millrace?: string | undefined
}

/** `millrace init`: writes a project, and says what to run next. Files that exist get only what they lack. */
export const init = (request: InitRequest): Effect.Effect<void, NotInitialized | UsageError> =>
  Effect.gen(function* () {
    const { from, queue = from === undefined ? "visits" : queueNameOf(from) } = request
    if (request.directory === "") return yield* new UsageError({ message: "DIR is empty. For this folder, pass ." })
    if (from === undefined && request.format !== undefined)
      return yield* new UsageError({ message: "--format goes with --from" })
    if (!isQueueName(queue)) {
      const rule = 'up to 40 letters, digits, "_", "." and "-", with a letter or digit first'
      return yield* new UsageError({ message: `--queue names a folder and a table too, so it takes ${rule}` })
    }
    const report = yield* Effect.tryPromise({ try: () => writeProject(request, queue), catch: (error) => error }).pipe(
      Effect.catchAll((error) =>
        error instanceof NotInitialized
          ? new NotInitialized({ message: `${escapeLine(error.message)}\nNothing was written.` })
          : Effect.die(error)
      )
    )
    yield* Console.log(report.map(escapeLine).join("\n"))
  })

const writeProject = async (request: InitRequest, queue: string): Promise<ReadonlyArray<string>> => {
  const directory = withoutLinks(resolve(request.directory))
  const has = (name: string) => isTaken(join(directory, name))
  const handler = `handlers/${queue}`
  if (has(handler)) {
    const message = `${join(request.directory, handler)} exists. Choose another folder, or another name with --queue`
    throw new NotInitialized({ message })
  }
  const theirs = has("package.json") ? openManifest(join(directory, "package.json")) : undefined
  const declared = declaredOrigin(directory, rangeIn(theirs, "millrace"))
  const origin =
    declared ?? (request.millrace === undefined ? findOrigin() : parseOrigin(request.millrace, process.cwd()))
  const sample = await surveyOf(request)
  const table = design(queue, sample, request.newKeys)

  const { spec, tarball } = await vendor(origin)
  const isVendored = spec.startsWith("file:")
  const ours = projectManifest(directory, spec)
  const manifest = theirs === undefined ? ours : completeManifest(theirs, ours)
  // A file of that name may be the whole input, in any size and encoding.
  const samplePath = has(`samples/${queue}.jsonl`) ? `${handler}/sample.jsonl` : `samples/${queue}.jsonl`
  const changes = planChanges(directory, {
    "package.json": {
      content: formatManifest(manifest),
      complete: (old) => (isDeepStrictEqual(manifest, theirs) ? old : Buffer.from(formatManifest(manifest, `${old}`)))
    },
    ...(tarball && { [tarball.path]: { content: tarball.bytes } }),
    ".gitignore": gitignore(isVendored),
    "tsconfig.json": { content: tsconfig },
    "millrace.toml": configFile(queue),
    Dockerfile: dockerfile(isVendored),
    // It would change what a Dockerfile of their own can copy.
    ...(!has("Dockerfile") && { ".dockerignore": dockerignore(isVendored) }),
    "README.md": { content: readme(ours.name, table, samplePath, isVendored) },
    [`${handler}/index.ts`]: { content: handlerSource(table) },
    [`${handler}/index.test.ts`]: { content: testSource(table, samplePath, sample.examples) },
    [`${handler}/migrations/0001_create_${table.table}.sql`]: { content: migrationSource(table) },
    [samplePath]: { content: sample.examples.map(({ text }) => `${text}\n`).join("") }
  })
  writeAll(directory, changes)
  return [
    ...(request.from === undefined ? [] : describe(table, sample)),
    ...listChanges(request.directory, changes),
    ...(declared && request.millrace !== undefined ? ["--millrace was not used, since the project has Millrace."] : []),
    ...nextSteps(directory, manifest, ours)
  ]
}

/** The project is named after its real folder, which need not exist yet. */
const withoutLinks = (path: string): string =>
  existsSync(path) ? realpathSync(path) : join(withoutLinks(dirname(path)), basename(path))

const surveyOf = async ({ from, format }: InitRequest): Promise<Survey> => {
  if (from === undefined) return survey(readSample("visits", [Buffer.from(visitsSample)]))
  const name = from === "-" ? "standard input" : from
  if (from === "-" && process.stdin.isTTY) console.error("Type one record a line, then Ctrl-D.")
  const found = await survey(readSample(name, chunksOf(from), format))
  if (found.keys.length > 0 || found.hasOtherKeys) return found
  const problem = found.records === 0 ? "holds no records" : "holds only empty objects"
  throw new NotInitialized({ message: `${name} ${problem}. Give a sample with one JSON object on each line` })
}

/** Opened at the first read, so that a missing file is reported as any other fault of the sample is. */
async function* chunksOf(from: string): AsyncGenerator<Buffer> {
  yield* openFile(from === "-" ? undefined : from).bytes
}

const describe = ({ table, fields, notes, newKeys, raw }: Design, { records }: Survey): ReadonlyArray<string> => {
  const width = Math.max(0, ...fields.map(({ column }) => column.length))
  const dropped = "is dropped. The handler says how to keep or refuse it, as --new-keys does"
  const fate =
    newKeys === "refuse" ? "makes its record a dead letter" : raw ? `is kept in the column ${raw.column}` : dropped
  return [
    `Read ${records} ${records === 1 ? "record" : "records"}, for the table ${table}:`,
    ...fields.map(({ key, column, type, isOptional, isNullable }) => {
      const traits = [
        type.sql,
        isOptional && "optional",
        isNullable && "nullable",
        column !== key && `from the key ${JSON.stringify(key)}`
      ]
      return `  ${column.padEnd(width)}  ${traits.filter(Boolean).join(", ")}`
    }),
    "",
    ...[...notes, `A key that the sample lacks ${fate}`].map((note) => `${note}.`),
    ""
  ]
}
