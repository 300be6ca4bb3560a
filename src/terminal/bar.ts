import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { escapeLine } from "./escape.ts"

const MAX_CELLS = 60

/** Azafea's bar. It gives up cells to fit in `columns`, because a line that wraps cannot be redrawn in place. */
export const formatBar = (done: number, total: number, label = "", columns = Number.POSITIVE_INFINITY): string => {
  const figures = `  ${done} / ${total}${label === "" ? "" : `  ${escapeLine(label)}`}`
  const cells = Math.max(10, Math.min(MAX_CELLS, columns - figures.length - 3))
  const filled = done >= total ? cells : Math.floor((cells * done) / total)
  return `|${"#".repeat(filled).padEnd(cells)}|${figures}`.slice(0, columns - 1)
}

/** Gives a function that updates a bar on standard output: in place on a terminal, and elsewhere on a new line. */
export const openBar = (
  label: string | undefined
): Effect.Effect<(done: number, total: number) => Effect.Effect<void>, never, Scope.Scope> => {
  const { stdout } = process
  if (!stdout.isTTY || process.env.TERM === "dumb") {
    return Effect.succeed((done, total) => Console.log(formatBar(done, total, label)))
  }
  const write = (text: string): Effect.Effect<void> => Effect.sync(() => void stdout.write(text))
  return Effect.as(
    Effect.addFinalizer(() => write("\n")),
    (done, total) => write(`\r${formatBar(done, total, label, stdout.columns || 80)}\u001b[K`)
  )
}
