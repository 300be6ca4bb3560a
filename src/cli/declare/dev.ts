import * as Command from "@effect/cli/Command"
import type { Declared } from "../root.ts"
import { portFlag } from "./console.ts"
import { onDemand } from "./parts.ts"

const code = () => import("../dev/dev.ts")

const dev = Command.make("dev", { port: portFlag }, ({ port }) => onDemand(code, (it) => it.dev(port))).pipe(
  Command.withDescription("Run the project and its console on servers of its own, and reload on each change")
)

export const devCommands: ReadonlyArray<Declared> = [dev]
