import type { Path } from "../../../record/undecodable.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { renderControl } from "../../form/widgets.ts"
import { counted, notice } from "../../view/parts.ts"
import { shortLine } from "../../view/visible.ts"
import { type Field, type Group, nameOf, presenceOf } from "./fields.ts"
import { isStep } from "./json-view.ts"
import type { Problem } from "./raw.ts"

/** The innermost field on a path. */
export const fieldAt = (group: Group, [step, ...rest]: Path = []): Field | undefined => {
  const field = step === undefined ? undefined : group.fields.find(({ property }) => isStep(property.key, step))
  return (field && "fields" in field.body && fieldAt(field.body, rest)) || field
}

/** A record's fields. The problem stands at its field, or above them all if it has none. */
export const showForm = (root: Group, posted: URLSearchParams | undefined, problem: Problem | undefined): Html => {
  const faulty = fieldAt(root, problem?.path)

  const showGroup = ({ fields, unlisted }: Group): Content => [
    fields.map(showField),
    unlisted > 0 && html`<p class="muted">Not shown here, and kept: ${counted(unlisted, "more key")}.</p>`
  ]

  const showPresence = (field: Field, label: string): Content => {
    const presence = presenceOf(field)
    if (presence === undefined) return undefined
    const name = nameOf("presence", field)
    const values = [posted?.get(name) ?? presence.shown]
    return renderControl({ name, label: `Presence of ${label}`, widget: "select", choices: presence.choices, values })
  }

  const showField = (field: Field): Html => {
    const { body, property } = field
    const label = shortLine(property.key, 80).trim() || JSON.stringify(property.key)
    const error = field === faulty ? problem?.message : undefined
    const presence = showPresence(field, label)
    if ("fields" in body) {
      return html`<fieldset class="record-group"><legend>${label}</legend>
        ${property.shape.help && html`<p class="muted">${property.shape.help}</p>`}
        ${error && notice("bad", error)}${presence}${showGroup(body)}</fieldset>`
    }
    const name = nameOf("record", field)
    const value = posted?.get(name) ?? body.shown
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

  return html`${problem && !faulty && notice("bad", problem.message)}${showGroup(root)}`
}
