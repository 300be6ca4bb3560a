import * as Effect from "effect/Effect"
import type { Statement } from "../postgres/statements.ts"
import type { MigrationFile } from "./file.ts"
import { type Applied, editedOf, missingOf, pendingOf } from "./history.ts"
import type { Step } from "./plan.ts"

const oneLine = (text: string): string => text.replace(/\p{Cc}+/gu, " ")

/** A line for each migration: the applied ones in the order that they were, then the pending ones. */
export const formatStatus = (files: ReadonlyArray<MigrationFile>, history: ReadonlyArray<Applied>): string => {
  const edited = editedOf(files, history).map(({ id }) => id)
  const missing = missingOf(files, history)
  const stateOf = (row: Applied) => {
    if (missing.includes(row)) return "no file"
    if (edited.includes(row.id)) return "edited"
    return row.adopted ? "adopted" : "applied"
  }
  const rows = [
    { state: "STATE", id: "ID", time: "APPLIED AT", description: "DESCRIPTION" },
    ...history.map((row) => ({ ...row, state: stateOf(row), time: `${row.appliedAt.toISOString().slice(0, 19)}Z` })),
    ...pendingOf(files, history).map((file) => ({ ...file, state: "pending", time: "-" }))
  ]
  const width = Math.max(...rows.map(({ id }) => id.length))
  return rows
    .map(({ state, id, time, description }) =>
      [state.padEnd(7), id.padEnd(width), time.padEnd(20), oneLine(description)].join("  ").trimEnd()
    )
    .join("\n")
}

/** The SQL of these steps, with the transactions that they would run in. */
export const formatSteps = (steps: ReadonlyArray<Step>, separately: boolean): string => {
  const asSql = (statements: ReadonlyArray<Statement>) => statements.map(({ text }) => `${text};`).join("\n")
  const shared = (a?: Step, b?: Step) => !separately && a?.file.transaction && b?.file.transaction
  const blocks = steps.flatMap((step, index) => {
    const { file, direction, part } = step
    const adopt = direction === "up" ? asSql(file.adopt) : ""
    const lines = [
      `-- ${oneLine(file.path)} (${direction})`,
      adopt && `-- It is recorded without running if this gives true:\n${adopt.replace(/^/gm, "--   ")}`,
      Effect.isEffect(part) ? "-- A script: its SQL is known only as it runs." : asSql(part)
    ]
    return [
      file.transaction && !shared(steps[index - 1], step) && "BEGIN;",
      lines.filter(Boolean).join("\n"),
      file.transaction && !shared(step, steps[index + 1]) && "COMMIT;"
    ]
  })
  return blocks.filter(Boolean).join("\n\n") || "-- Nothing to do"
}
