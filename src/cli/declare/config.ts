import * as Command from "@effect/cli/Command"
import { type Declared, withConfig } from "../root.ts"
import { onDemand } from "./parts.ts"

const code = () => import("../print-config.ts")

const printConfig = Command.make("print-config", {}, () =>
  withConfig((config) => onDemand(code, (it) => it.printConfig(config)))
).pipe(Command.withDescription("Print the effective configuration, with passwords hidden"))

export const configCommands: ReadonlyArray<Declared> = [printConfig]
