import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import { withQueue } from "../queues.ts"
import { type Declared, positional, withConfig } from "../root.ts"
import { flag, onDemand, queueArgument } from "./parts.ts"

const code = {
  run: () => import("../run.ts"),
  reload: () => import("../dev/reload.ts"),
  push: () => import("../push.ts"),
  try: () => import("../try.ts")
}

const reload = flag("reload", "Start anew when the config, a handler or a file that it imports changes")

const run = Command.make("run", { reload }, ({ reload }) =>
  reload
    ? onDemand(code.reload, (it) => it.runReloading({ withConfig, isDev: false }))
    : withConfig((config) => onDemand(code.run, (it) => it.run(config)))
).pipe(Command.withDescription("Process the configured queues until SIGINT or SIGTERM"))

const file = positional("FILE").pipe(
  Args.withDescription("One record a line. Left out, or -: standard input"),
  Args.withDefault("-")
)

const push = Command.make("push", { name: queueArgument, file }, ({ name, file }) =>
  withQueue(name, (config, queue) =>
    onDemand(code.push, (it) => it.push(config.redis, queue, file === "-" ? undefined : file))
  )
).pipe(Command.withDescription("Push each line of a file, or of standard input, to a queue"))

const record = positional("RECORD").pipe(Args.withDescription("The record's text, or - for standard input"))

const tryOne = Command.make("try", { name: queueArgument, record }, ({ name, record }) =>
  withQueue(name, (config, queue) => onDemand(code.try, (it) => it.tryOne(config, queue, record)))
).pipe(Command.withDescription("Run one record, show what it does, and roll back"))

export const recordCommands: ReadonlyArray<Declared> = [run, push, tryOne]
