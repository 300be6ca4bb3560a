import * as Either from "effect/Either"
import type { Path } from "../../../record/undecodable.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { renderControl } from "../../form/widgets.ts"
import { counted, notice } from "../../view/parts.ts"
import { shortLine } from "../../view/visible.ts"
import { type Field, type Group, groupOf, nameOf, presenceOf, readChanges, shownIn } from "./fields.ts"
import { isStep } from "./paths.ts"
import type { Problem } from "./problem.ts"
import type { Shape } from "./shape.ts"
import type { Sheet, Typed } from "./sheet.ts"
import { scanRecord } from "./syntax.ts"

/** A field for each of the record's keys. Nothing, if the record or its schema does not allow that. */
export const formSheet = (bytes: Buffer, shape: Shape): Sheet | undefined => {
  const source = scanRecord(bytes)
  const group = source && groupOf(source, shape)
  if (!group) return undefined
  const { text, root } = source
  return {
    shown: new Map(shownIn(group)),
    show: (typed, problems) => showForm(group, typed, problems),
    read: (typed) =>
      Either.map(readChanges(group, typed), (changes) =>
        changes.size === 0
          ? bytes
          : Buffer.from(text.slice(0, root.start) + group.splice(changes) + text.slice(root.end))
      )
  }
}

/** The innermost field on a path. */
const fieldAt = (group: Group, [step, ...rest]: Path = []): Field | undefined => {
  const field = step === undefined ? undefined : group.fields.find(({ property }) => isStep(property.key, step))
  return (field && "fields" in field.body && fieldAt(field.body, rest)) || field
}

/** Each field shows the first problem that lies in it. */
const showForm = (root: Group, typed: Typed, problems: ReadonlyArray<Problem>): Content => {
  const errors = new Map(problems.toReversed().map(({ path, message }) => [fieldAt(root, path), message]))

  const showGroup = ({ fields, unlisted }: Group): Content => [
    fields.map(showField),
    unlisted > 0 && html`<p class="muted">Not shown here, and kept: ${counted(unlisted, "more key")}.</p>`
  ]

  const showPresence = (field: Field, label: string): Content => {
    const presence = presenceOf(field)
    if (presence === undefined) return undefined
    const name = nameOf("presence", field)
    const values = [typed.get(name) ?? presence.shown]
    return renderControl({ name, label: `Presence of ${label}`, widget: "select", choices: presence.choices, values })
  }

  const showField = (field: Field): Html => {
    const { body, property } = field
    const label = shortLine(property.key, 80).trim() || JSON.stringify(property.key)
    const error = errors.get(field)
    const presence = showPresence(field, label)
    if ("fields" in body) {
      return html`<fieldset class="record-group"><legend>${label}</legend>
        ${property.shape.help && html`<p class="muted">${property.shape.help}</p>`}
        ${error && notice("bad", error)}${presence}${showGroup(body)}</fieldset>`
    }
    const name = nameOf("record", field)
    const value = typed.get(name) ?? body.shown
    const control = renderControl({
      name,
      label,
      widget: body.widget,
      hint: body.hint,
      choices: body.choices,
      placeholder: body.placeholder,
      values: [value],
      required: !property.optional && !property.shape.nullable,
      help: [property.shape.help, body.note].filter(Boolean).join(" · "),
      error
    })
    return presence ? html`<div class="record-optional">${control}${presence}</div>` : control
  }

  return showGroup(root)
}
