import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Declared } from "../root.ts"
import { portFlag } from "./console.ts"

const devCommand = Command.make("dev", { port: portFlag }, ({ port }) =>
  Effect.flatMap(
    Effect.promise(() => import("../dev/dev.ts")),
    ({ dev }) => dev(Option.getOrUndefined(port))
  )
).pipe(Command.withDescription("Run the project and its console on servers of its own, and reload on each change"))

export const devCommands: ReadonlyArray<Declared> = [devCommand]
