import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import { type Declared, withConfig } from "../root.ts"

const printConfigCommand = Command.make("print-config", {}, () =>
  withConfig((config) =>
    Effect.flatMap(
      Effect.promise(() => import("../print-config.ts")),
      ({ printConfig }) => printConfig(config)
    )
  )
).pipe(Command.withDescription("Print the effective configuration, with passwords hidden"))

export const configCommands: ReadonlyArray<Declared> = [printConfigCommand]
