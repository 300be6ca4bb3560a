import { attributes, type Content, type Html, html } from "../core/html.ts"
import { hiddenInput } from "../view/parts.ts"
import { type Control, SEARCH_BUTTON, searchedName, searchName } from "./control.ts"

/** A field with its label, help and error. */
export const renderControl = (control: Control): Html => {
  const { widget, label, hint, help, error, required } = control
  const id = `field-${Buffer.from(control.name).toString("base64url")}`
  const title = html`${label}${required && html`<span class="required" aria-hidden="true"></span>`}`
  const aside = hint && html`<span class="hint">${hint}</span>`
  const notes = html`<div id="${id}-notes" class="notes">${error && html`<p class="error">${error}</p>`}${
    help && html`<p class="help">${help}</p>`
  }</div>`
  const classes = `field field-${widget}${error ? " invalid" : ""}`
  if (widget === "display") {
    return html`<div class=${classes}><div class="caption"><span class="label">${label}</span>${aside}</div>
      <div class="entry"><div class="shown">${control.display ?? control.values}</div>${notes}</div></div>`
  }
  if (widget === "radio" || widget === "checkboxes") {
    return html`<div class=${classes} role="group" aria-labelledby="${id}-label" aria-describedby="${id}-notes">
      <div class="caption"><span class="label" id="${id}-label">${title}</span>${aside}</div>
      <div class="entry">${searchBox(control)}${choiceList(control)}${notes}</div></div>`
  }
  return html`<div class=${classes}><div class="caption"><label class="label" for=${id}>${title}</label>${aside}</div>
    <div class="entry">${input(control, id)}${notes}</div></div>`
}

const input = ({ name, widget, values, required, error, placeholder, choices = [] }: Control, id: string): Html => {
  const [value = ""] = values
  // The server checks, so that every browser shows the same errors.
  const common = attributes({
    id,
    name,
    placeholder,
    "aria-required": required && "true",
    "aria-invalid": error !== undefined && "true",
    "aria-describedby": `${id}-notes`
  })
  if (widget === "select") {
    const options = choices.map(
      (it) => html`<option value=${it.value}${attributes({ selected: it.value === value })}>${it.label}</option>`
    )
    return html`<select${common}>${options}</select>`
  }
  if (widget === "checkbox") {
    return html`<input type="checkbox" value="true"${common}${attributes({ checked: value === "true" })}>`
  }
  if (widget === "textarea" || widget === "code") {
    const rows = Math.min(20, Math.max(widget === "code" ? 3 : 1, value.split("\n", 20).length, value.length / 80))
    const looks = attributes({ rows: Math.ceil(rows), spellcheck: widget === "code" && "false" })
    // A parser drops the first line break of a text area, so this one keeps the value's own.
    return html`<textarea${common}${looks}>\n${value}</textarea>`
  }
  // Numbers, dates and times too: a browser's own inputs post nothing for 31 April, and 1250 for 12,50.
  const keyboard = attributes({ inputmode: widget === "number" && "decimal" })
  return html`<input type="text" value=${value}${common}${keyboard}>`
}

const searchBox = ({ name, label, search }: Control): Content =>
  search &&
  html`<div class="search">
    <input type="search" name=${searchName(name)} value=${search.text} data-searches=${name} autocomplete="off"
      aria-label="Search ${label}" placeholder="Search…">
    ${hiddenInput(searchedName(name), search.text)}
    <button name=${SEARCH_BUTTON} value=${name} class="without-script">Search</button></div>`

const choiceList = ({ name, widget, values, choices = [], search }: Control): Html => {
  const type = widget === "radio" ? "radio" : "checkbox"
  const picked = new Set(values)
  const items = choices.map(
    ({ value, label }) =>
      html`<label><input type=${type} name=${name} value=${value}${attributes({ checked: picked.has(value) })}>
        <span>${label}</span></label>`
  )
  return html`<div class="choices" data-choices=${name}>${items}
    ${choices.length === 0 && html`<p class="help">${search?.text ? "Nothing matches." : "There is nothing to pick."}</p>`}
    ${search?.more && html`<p class="help">There are more. Search to find them.</p>`}</div>`
}
