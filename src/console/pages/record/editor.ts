import { isUtf8 } from "node:buffer"
import * as Either from "effect/Either"
import type * as AST from "effect/SchemaAST"
import { innerSchemaOf } from "../../../payload/inner-schema.ts"
import type { Reason } from "../../../record/outcome.ts"
import { type Html, html } from "../../core/html.ts"
import { renderControl } from "../../form/widgets.ts"
import { groupOf, readChanges } from "./fields.ts"
import { fieldAt, showForm } from "./form-view.ts"
import { type Problem, rawField } from "./raw.ts"
import { shapeOf } from "./shape.ts"
import { scanJson } from "./syntax.ts"

type EditorMode = "form" | "raw"

interface RecordEditor {
  readonly mode: EditorMode
  /** Those that this record allows, best first. */
  readonly modes: ReadonlyArray<EditorMode>
  /** The controls, for a `form.fields`. After a refused post they hold what was posted, and show the problem. */
  readonly fields: (posted?: URLSearchParams, problem?: Problem) => Html
  /** The edited record, in which all that was left alone has its exact bytes. The schema is not run. */
  readonly read: (posted: URLSearchParams) => Either.Either<Buffer, Problem>
}

/** Edits a record. A post must be read by an editor of the same bytes, payload and mode as the one that showed it. */
export const recordEditor = (
  bytes: Buffer,
  payload: { readonly ast: AST.AST } | undefined,
  { mode, failing }: { readonly mode?: EditorMode | undefined; readonly failing?: Reason | undefined } = {}
): RecordEditor => {
  const schema = payload && innerSchemaOf(payload.ast)
  const source = schema && isUtf8(bytes) ? scanJson(bytes.toString()) : undefined
  const group = schema && source && groupOf(source, shapeOf(schema))
  if (!group) return rawEditor(bytes, ["raw"])
  const modes = ["form", "raw"] as const
  if (mode === "raw") return rawEditor(bytes, modes)
  const { text, root } = source
  const reason = fieldAt(group, failing?.path) && failing
  return {
    mode: "form",
    modes,
    fields: (posted, problem) => showForm(group, posted, problem ?? reason),
    read: (posted) =>
      Either.map(readChanges(group, posted), (changes) =>
        changes.size === 0
          ? bytes
          : Buffer.from(text.slice(0, root.start) + group.splice(changes) + text.slice(root.end))
      )
  }
}

const rawEditor = (bytes: Buffer, modes: ReadonlyArray<EditorMode>): RecordEditor => {
  const { control, read } = rawField(bytes)
  return {
    mode: "raw",
    modes,
    fields: (posted, problem) => {
      const typed = posted?.get(control.name)
      const values = typeof typed === "string" ? [typed] : control.values
      return html`<div class="record-raw">${renderControl({ ...control, values, error: problem?.message })}</div>`
    },
    read
  }
}
