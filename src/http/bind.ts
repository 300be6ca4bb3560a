import type { Server } from "node:http"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"

/** Longer than a proxy keeps an idle connection, so that it never posts into one that we are closing. */
export const KEEP_ALIVE_MS = 65_000

/** The port of the console, the intake or the metrics cannot be opened. */
export class CannotListen extends Data.TaggedError("CannotListen")<{ readonly message: string }> {}

/** What messages call each server, by its table in the config, and how the user moves it to another port. */
const SERVERS = {
  console: { title: "the console", toMove: "choose another with --port or console.port" },
  intake: { title: "the intake", toMove: "change intake.port" },
  metrics: { title: "metrics", toMove: "change metrics.port" }
}

interface Address {
  readonly host: string
  readonly port: number
}

/** Listens until the scope closes, and gives the port. Closing waits for open connections, so the caller cuts those. */
export const bind = (
  node: Server,
  name: keyof typeof SERVERS,
  { host, port }: Address
): Effect.Effect<number, CannotListen, Scope.Scope> =>
  Effect.gen(function* () {
    const { title, toMove } = SERVERS[name]
    yield* Effect.addFinalizer(() => close(node))
    yield* Effect.mapError(listen(node, { host, port }), ({ code, message }) => {
      const why =
        code === "EADDRINUSE"
          ? `the port is in use. Stop what holds it, or ${toMove}`
          : `${message}. Check ${name}.host and ${name}.port`
      return new CannotListen({ message: `Cannot serve ${title} on ${host}, port ${port}: ${why}` })
    })
    // An error in accepting, such as running out of file descriptors, must not end the process.
    const run = Runtime.runFork(yield* Effect.runtime())
    node.on("error", ({ message }) => run(Effect.logError(`Cannot accept a connection for ${title}: ${message}`)))
    const address = node.address()
    return typeof address === "object" && address !== null ? address.port : port
  })

// Not `NodeHttpServer.make`, which the supervisor would have to load at each start.
const listen = (node: Server, address: Address): Effect.Effect<void, NodeJS.ErrnoException> =>
  Effect.async((resume) => {
    const fail = (error: Error) => resume(Effect.fail(error))
    node.on("error", fail).listen(address, () => {
      node.off("error", fail)
      resume(Effect.void)
    })
  })

const close = (node: Server): Effect.Effect<void> =>
  Effect.async((resume) => {
    if (node.listening) node.close(() => resume(Effect.void))
    else resume(Effect.void)
  })
