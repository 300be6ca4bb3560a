import { readdirSync, readFileSync, statSync } from "node:fs"
import { join } from "node:path"
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { type InitRequest, init } from "../../src/cli/init/init.ts"
import { project } from "../support/cli.ts"

/** What `init` prints, or its refusal. Unless the request says otherwise, it takes a version, which needs no npm. */
export const run = (request: InitRequest) => {
  let output = ""
  const log = (text: string) => Effect.sync(() => (output += text))
  const command = init({ millrace: "^0.1", ...request })
  return Console.consoleWith((console) => Console.withConsole(command, { ...console, log })).pipe(
    Effect.match({ onSuccess: () => output, onFailure: ({ message }) => `Refused: ${message}` }),
    Effect.runPromise
  )
}

export const filesIn = (folder: string): Record<string, string> =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => {
      const path = join(folder, name)
      return [name, statSync(path).isFile() ? readFileSync(path, "utf8") : "a folder"]
    })
  )

/** A folder with these files and no node_modules. */
export const folderWith = (files: Record<string, string | Buffer>) =>
  join(project(Object.fromEntries(Object.entries(files).map(([name, text]) => [`app/${name}`, text]))), "app")
