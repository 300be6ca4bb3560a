import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { requireQueue } from "../queues.ts"
import { type Declared, positional, withConfig } from "../root.ts"

const deadLetterArguments = {
  queue: positional("QUEUE").pipe(Args.withDescription("A configured queue")),
  reasons: Options.text("reason").pipe(
    Options.withPseudoName("ID-or-kind"),
    Options.withDescription("Only the dead letters of this group or kind"),
    Options.repeated
  )
}

const errorsCommand = Command.make(
  "errors",
  {
    ...deadLetterArguments,
    json: Options.boolean("json").pipe(Options.withDescription("Print JSON")),
    show: Options.boolean("show").pipe(Options.withDescription("Print the dead letters with their full reasons")),
    limit: Options.integer("limit").pipe(
      Options.withDescription("How many --show prints. Default: 20"),
      Options.withDefault(undefined)
    ),
    exportPath: Options.text("export").pipe(
      Options.withPseudoName("FILE"),
      Options.withDescription("Write them as JSON lines to a new file, or with - to standard output"),
      Options.withDefault(undefined)
    ),
    drop: Options.boolean("drop").pipe(Options.withDescription("Delete them")),
    yes: Options.boolean("yes").pipe(Options.withDescription("Do not ask before --drop"))
  },
  ({ queue, ...flags }) =>
    withConfig(
      Effect.fnUntraced(function* (config) {
        const chosen = yield* requireQueue(config, queue)
        const { errors } = yield* Effect.promise(() => import("../errors.ts"))
        yield* errors(config.redis, chosen, flags)
      })
    )
).pipe(Command.withDescription("List a queue's dead letters by reason, or show, export or drop them"))

const replayCommand = Command.make("replay-errors", deadLetterArguments, ({ queue, reasons }) =>
  withConfig(
    Effect.fnUntraced(function* (config) {
      const chosen = yield* requireQueue(config, queue)
      const { replay } = yield* Effect.promise(() => import("../replay.ts"))
      yield* replay(config.redis, chosen, reasons)
    })
  )
).pipe(Command.withDescription("Move a queue's dead letters back to the queue"))

export const deadLetterCommands: ReadonlyArray<Declared> = [errorsCommand, replayCommand]
