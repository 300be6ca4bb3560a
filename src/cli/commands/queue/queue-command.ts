import * as Command from "@effect/cli/Command"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import type { Config, QueueConfig } from "../../../config/config.ts"
import { type AnyHandler, type Commands, isCommands } from "../../../handler/handler.ts"
import { HandlerNotLoaded, loadHandler } from "../../../handler/load/load.ts"
import { type Failure, UsageError } from "../../exit.ts"
import { describeFailure, withServices } from "../../services.ts"
import { version } from "../../version.ts"

/** Parses `args` as one of the commands of the queue's handler, and runs it. */
export const runQueueCommand = (
  config: Config,
  queue: QueueConfig,
  args: ReadonlyArray<string>
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { handler, file } = yield* loadHandler(queue, config.directory)
    const commands = yield* loadCommands(handler, queue.name, file)
    const title = `queue ${JSON.stringify(queue.name)}`
    // Services are built once a command is chosen, so that help and usage errors need none.
    const [first, ...others] = commands.map(
      Command.transformHandler((effect) => withServices(effect, handler, config, queue))
      // transformHandler keeps the old error and services in its type, though withServices has dealt with both.
    ) as Array<Command.Command<string, never, Failure, unknown>>
    if (first === undefined) return yield* new UsageError({ message: `The handler of ${title} has no commands` })
    const names = commands.flatMap((command) => [...Command.getNames(command)]).join(", ")
    const parent = Command.make(`millrace queue ${queue.name}`, {}, () =>
      Effect.fail(new UsageError({ message: `Missing command. Those of ${title}: ${names}` }))
    ).pipe(Command.withDescription(`The commands of ${title}`), Command.withSubcommands([first, ...others]))
    yield* Command.run(parent, { name: "Millrace", version })(["node", "millrace", ...args])
  }).pipe(Effect.provide([NodeFileSystem.layer, NodePath.layer, NodeTerminal.layer]))

const loadCommands = (
  { commands = [] }: AnyHandler,
  queue: string,
  file: string
): Effect.Effect<Commands<unknown>, HandlerNotLoaded> =>
  Effect.tryPromise({
    try: async () => {
      const loaded: unknown = Predicate.isFunction(commands) ? (await commands())?.default : commands
      if (isCommands(loaded)) return loaded
      throw new TypeError("the module's default export must be an array of @effect/cli commands")
    },
    catch: (cause) => {
      const message = `queue "${queue}": the \`commands\` of ${file} failed to load: ${describeFailure(cause)}`
      return new HandlerNotLoaded({ queue, file, message, cause })
    }
  })
