import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import { type Declared, positional } from "../root.ts"
import { onDemand, textFlag } from "./parts.ts"

const code = () => import("../init/init.ts")

const init = Command.make(
  "init",
  {
    directory: positional("DIR").pipe(Args.withDescription("The project's folder, which is made if it is missing")),
    from: textFlag("from", "FILE", "Infer the payload and the table from this JSON Lines file. -: standard input"),
    queue: textFlag("queue", "NAME", "The queue's name. Default: that of FILE, or else visits"),
    millrace: textFlag("millrace", "SPEC", "Millrace's tarball, folder, git URL or version. Default: that of this one")
  },
  (request) => onDemand(code, (it) => it.init(request))
).pipe(Command.withDescription("Write a new project: a handler, its migration, a test and sample records"))

export const initCommands: ReadonlyArray<Declared> = [init]
