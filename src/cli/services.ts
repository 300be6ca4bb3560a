import { inspect } from "node:util"
import { isValidationError } from "@effect/cli/ValidationError"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { bindHandler } from "../batch/bound-handler.ts"
import type { Config, QueueConfig } from "../config/config.ts"
import { CommandConfig, commandConfigOf } from "../handler/command-config.ts"
import type { AnyHandler } from "../handler/handler.ts"
import { escapeLines } from "../terminal/escape.ts"
import { databaseLayer } from "../transaction/database.ts"
import { CommandFailed, type Failure } from "./exit.ts"

/** Runs a handler's own code as a command. Failures are wrapped, as its tags must not pick an exit code. */
export const withServices = (
  command: Effect.Effect<void, unknown, unknown>,
  handler: AnyHandler,
  config: Config,
  queue: QueueConfig
): Effect.Effect<void, Failure> =>
  bindHandler(handler, queue).pipe(
    Effect.mapError((error) => `queue "${queue.name}": its \`layer\` failed: ${describeFailure(error)}`),
    Effect.flatMap(({ context }) => Effect.provide(command, context)),
    Effect.scoped,
    Effect.provideService(CommandConfig, commandConfigOf(config, queue)),
    Effect.provide(databaseLayer(config.postgresql)),
    Effect.mapError((error) =>
      isValidationError(error) ? error : new CommandFailed({ message: describeFailure(error) })
    )
  )

export const describeFailure = (error: unknown): string => {
  const message = Predicate.hasProperty(error, "message") ? error.message : error
  const text = Predicate.isString(message) && message !== "" ? message : inspect(fieldsOf(error))
  return escapeLines(text).join("\n")
}

/** A tagged error often has fields in place of a message. */
const fieldsOf = (error: unknown): unknown => (error instanceof Error ? { ...error } : error)
