import { isUtf8 } from "node:buffer"
import { readFileSync } from "node:fs"
import * as Either from "effect/Either"
import { toUtf8 } from "./encoding.ts"
import { explainFileError } from "./file-error.ts"
import type { Findings } from "./section.ts"
import type { Environment } from "./variables.ts"

/** Each of these may instead name a file that holds its value, as `NAME_FILE`. */
export const secretVariables: ReadonlyArray<string> = [
  ...["REDIS_URL", "REDIS_PASSWORD", "REDIS_SENTINEL_PASSWORD"],
  ...["DATABASE_URL", "POSTGRES_USER", "POSTGRES_PASSWORD", "PGPASSWORD"],
  ...["MILLRACE_CONSOLE_PASSWORD", "MILLRACE_CONSOLE_SECRET", "MILLRACE_INTAKE_TOKEN"]
]

/** The environment, with each secret's file read into its variable. No message shows what a file holds. */
export const withSecretFiles = (given: Environment): Findings & { readonly env: Environment } => {
  const env = { ...given }
  const findings: Findings = { errors: [], warnings: [] }
  for (const name of secretVariables) {
    const path = given[`${name}_FILE`]
    if (!path) continue
    const secret = given[name] ? Either.left(`cannot go with ${name}. Unset one of the two`) : readSecret(path)
    if (Either.isLeft(secret)) findings.errors.push(`${name}_FILE: ${secret.left}`)
    // As with the variable, only Redis's password means something when it is empty.
    else if (secret.right === "" && name !== "REDIS_PASSWORD") findings.errors.push(`${name}_FILE: ${path} is empty`)
    else if (name.endsWith("_URL")) env[name] = secret.right.trim()
    else {
      env[name] = secret.right
      if (secret.right !== secret.right.trim())
        findings.warnings.push(
          `${name}_FILE: the line in ${path} begins or ends with a space, which counts as part of it`
        )
    }
  }
  return { ...findings, env }
}

/** The file's one line that is not blank. */
const readSecret = (path: string): Either.Either<string, string> =>
  Either.gen(function* () {
    const bytes = yield* Either.try({
      try: () => toUtf8(readFileSync(path)),
      catch: (error) =>
        path.includes("://") ? "must be a file's path, not a URL" : `cannot read ${path}: ${explainFileError(error)}`
    })
    if (!isUtf8(bytes) || bytes.includes(0)) return yield* Either.left(`${path} is not text. Save it as UTF-8`)
    const lines = String(bytes)
      .split(/\r\n?|\n/)
      .filter((line) => line.trim() !== "")
    if (lines.length > 1) return yield* Either.left(`${path} has ${lines.length} lines. It must hold the value alone`)
    return lines[0] ?? ""
  })
