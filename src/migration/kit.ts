import { stripVTControlCharacters } from "node:util"
import { pgSchema } from "drizzle-orm/pg-core"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import { describeError } from "../postgres/failure.ts"
import { withEnums } from "./objects.ts"

/** drizzle-kit is not installed, or refuses the models. */
export class NoStatements extends Data.TaggedError("NoStatements")<{ readonly message: string }> {}

type Kit = typeof import("drizzle-kit/api")
export type Snapshot = ReturnType<Kit["generateDrizzleJson"]>

/** Loaded on demand, since a production install lacks it. */
export const loadKit: Effect.Effect<Kit, NoStatements> = Effect.tryPromise({
  try: async () => {
    const kit = await import("drizzle-kit/api")
    // It adds methods to these, which would show in every `for…in` of the process.
    for (const prototype of [Array.prototype, String.prototype])
      for (const key of Object.keys(prototype)) Object.defineProperty(prototype, key, { enumerable: false })
    return kit
  },
  catch: (error) =>
    new NoStatements({
      message: /Cannot find (package|module) .drizzle-kit/.test(describeError(error))
        ? "Creating tables from models needs drizzle-kit. Run: npm install --save-dev drizzle-kit"
        : `Cannot load drizzle-kit: ${describeError(error)}`
    })
})

/** drizzle-kit's description of the models, with the enums and schemas that they use. */
export const snapshotOf = (kit: Kit, models: ReadonlyArray<object>): Snapshot => {
  const all = withEnums(models)
  const take = (parts: ReadonlyArray<unknown>) =>
    withoutExit(() => kit.generateDrizzleJson(Object.fromEntries(parts.entries())))
  const { tables, enums, sequences, views } = take(all)
  const schemas = [tables, enums, sequences, views]
    .flatMap((kind) => Object.values<{ readonly schema?: string }>(kind))
    .flatMap(({ schema }) => (schema && schema !== "public" ? [pgSchema(schema)] : []))
  // drizzle-kit compares snapshots as JSON, and fails on a default that is a bigint.
  return JSON.parse(
    JSON.stringify(take([...all, ...schemas]), (_key, value) => (typeof value === "bigint" ? String(value) : value))
  )
}

/** On a bad model, drizzle-kit prints why and ends the process. `step` is synchronous, so nothing else sees the swap. */
const withoutExit = <A>(step: () => A): A => {
  const [exit, log] = [process.exit, console.log]
  const printed: Array<unknown> = []
  console.log = (...parts) => void printed.push(...parts)
  process.exit = () => {
    const words = stripVTControlCharacters(printed.join(" ")).replace(/\s+/g, " ")
    throw new Error(words.replace(/^ ?Warning /, "").trim())
  }
  try {
    return step()
  } finally {
    process.exit = exit
    console.log = log
  }
}
