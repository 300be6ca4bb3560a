import * as Args from "@effect/cli/Args"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { positional } from "../root.ts"

export const queueArgument: Args.Args<string> = positional("QUEUE").pipe(Args.withDescription("A configured queue"))

export const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.boolean(name).pipe(Options.withDescription(description))

/** A flag that takes a text, and is undefined when left out. `placeholder` stands for the text in the help. */
export const textFlag = (name: string, placeholder: string, description: string): Options.Options<string | undefined> =>
  Options.text(name).pipe(
    Options.withPseudoName(placeholder),
    Options.withDescription(description),
    Options.withDefault(undefined)
  )

/** Loads a command's code only once it is chosen, so that no command waits for another's. */
export const onDemand = <Module, E, R>(
  load: () => Promise<Module>,
  use: (module: Module) => Effect.Effect<void, E, R>
): Effect.Effect<void, E, R> => Effect.flatMap(Effect.promise(load), use)
