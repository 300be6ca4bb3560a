// Keeps what is typed into a row's form through Back and reload. The browser's own restoring is off: it would bring back
// every field, not just those that the user changed, and tick boxes by their place in the list.
{
  const fieldsOf = (form, name) => [...form.querySelectorAll(`[name="${CSS.escape(name)}"]`)]
  const seenOf = (form, name) => form.querySelector(`[data-field="${CSS.escape(name)}"]`)
  const isChoice = ({ type }) => type === "checkbox" || type === "radio"
  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties)
    element.append(...children)
    return element
  }

  /** A choice keeps its label, since the page that comes back may not list it. */
  const read = (field) => {
    if (field.type === "select-one") return [...field.selectedOptions].map(({ value, label }) => ({ value, label }))
    if (!isChoice(field)) return [{ value: field.value }]
    return field.checked ? [{ value: field.value, label: field.closest("label")?.textContent.trim() }] : []
  }

  const write = (form, name, values) => {
    const fields = fieldsOf(form, name)
    const list = form.querySelector(`[data-choices="${CSS.escape(name)}"]`)
    if (list) {
      const type = list.closest(".field-radio") ? "radio" : "checkbox"
      for (const field of fields) {
        field.checked = false
        if (values.some(({ value }) => value === field.value)) field.closest("label").remove()
      }
      const picked = ({ value, label }) =>
        make("label", {}, make("input", { type, name, value, checked: true }), make("span", {}, label ?? value))
      return list.prepend(...values.map(picked))
    }
    const [field] = fields
    const { value = "", label = value } = values[0] ?? {}
    if (field.options && ![...field.options].some((it) => it.value === value)) field.add(new Option(label, value))
    if (field.rows) field.rows = Math.max(field.rows, value.split("\n", 20).length)
    Object.assign(field, isChoice(field) ? { checked: values.length > 0 } : { value })
  }

  /** With what each field showed before it was changed, so that the server still notices someone else's change. */
  const draftOf = (form) => ({
    once: fieldsOf(form, "_once")[0]?.value,
    fields: [...form.querySelectorAll("[data-field][data-changed]")].map(({ dataset, value }) => ({
      name: dataset.field,
      seen: value,
      values: fieldsOf(form, dataset.field).flatMap(read)
    }))
  })

  const restore = (form, { once, fields }) => {
    for (const field of fieldsOf(form, "_once")) field.value = once
    for (const { name, seen, values } of fields.filter(({ name }) => seenOf(form, name))) {
      write(form, name, values)
      Object.assign(seenOf(form, name), { value: seen }).toggleAttribute("data-changed", true)
    }
  }

  const tell = (form, text, label, onclick) => {
    const button = make("button", { type: "button", className: "small", onclick }, label)
    form.prepend(make("div", { className: "notice plain draft", role: "status" }, text, " ", button))
  }

  /** A draft belongs to one entry of the tab's history, so a form that is opened anew starts clean. */
  const keepDrafts = (form, index) => {
    const key = `draft ${history.state.drafts} ${index}`
    const draft = JSON.parse(sessionStorage.getItem(key))
    let isSent = false
    const keep = () => {
      try {
        sessionStorage.setItem(key, JSON.stringify({ ...draftOf(form), isSent }))
      } catch {
        // The storage is full of older drafts.
        for (const it of Object.keys(sessionStorage)) if (it.startsWith("draft ")) sessionStorage.removeItem(it)
      }
    }
    const bringBack = () => {
      form.querySelector(".draft")?.remove()
      restore(form, draft)
      keep()
      tell(form, "What you typed here is back, and is not saved yet.", "Discard it", () => {
        sessionStorage.removeItem(key)
        location.reload()
      })
    }
    // What was sent has probably been saved, and someone may have changed it since.
    if (draft?.fields.length > 0 && draft.isSent) {
      tell(form, "You have sent this form before, so it starts afresh.", "Bring back what I typed", bringBack)
    } else if (draft?.fields.length > 0) bringBack()
    else if (form.querySelector("[data-changed]")) keep()

    form.addEventListener("input", ({ target }) => {
      const seen = seenOf(form, target.name)
      if (seen === null) return
      seen.toggleAttribute("data-changed", true)
      isSent = false
      keep()
    })
    form.addEventListener("submit", () => {
      isSent = true
      keep()
    })
    // A page from the browser's memory would send its saved changes a second time.
    addEventListener("pageshow", ({ persisted }) => persisted && isSent && location.reload())
  }

  addEventListener("DOMContentLoaded", () => {
    const forms = document.querySelectorAll("[data-row-form]")
    if (forms.length === 0) return
    // This also makes a refused form's page a GET, so that going back to it sends nothing.
    if (!history.state?.drafts) history.replaceState({ ...history.state, drafts: Math.random() }, "")
    forms.forEach(keepDrafts)
  })
}
