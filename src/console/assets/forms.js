// Conveniences for forms, all of which work without this.
{
  const searches = new WeakMap()

  /** Asks the form's own page for the matching choices. What is picked stays, whatever the search finds. */
  const search = async (box) => {
    searches.get(box)?.abort()
    const controller = new AbortController()
    searches.set(box, controller)
    await new Promise((resolve) => setTimeout(resolve, 120))
    const address = new URL(location.href)
    address.searchParams.set(`_search.${box.dataset.searches}`, box.value)
    const response = await fetch(address, { headers: { "X-Millrace-Background": "1" }, signal: controller.signal })
    const selector = `[data-choices="${CSS.escape(box.dataset.searches)}"]`
    const found = new DOMParser().parseFromString(await response.text(), "text/html").querySelector(selector)
    if (!found) throw new Error("The page has no such choices")
    const list = box.form.querySelector(selector)
    const picked = [...list.querySelectorAll("input:checked")]
    for (const input of found.querySelectorAll("input")) {
      input.checked = false
      if (picked.some(({ value }) => value === input.value)) input.closest("label").remove()
    }
    list.replaceChildren(...picked.map((input) => input.closest("label")), ...found.children)
  }

  addEventListener("input", ({ target }) => {
    if (target.dataset.searches !== undefined) {
      target.setCustomValidity("")
      search(target).catch((error) => {
        if (error.name === "AbortError") return
        target.setCustomValidity("The search failed. Try again, or reload the page.")
        target.reportValidity()
      })
    }
    // A filter with no column would be left out, and what was typed lost.
    if (target.matches('.data-filters [name="value"]')) {
      target.parentElement.querySelector('[name="column"]').required = target.value !== ""
    }
    if (target.dataset.selectAll !== undefined) {
      for (const box of target.form.elements) if (box.name === target.dataset.selectAll) box.checked = target.checked
    }
  })

  addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.dataset.searches !== undefined) event.preventDefault()
  })

  // A posted search text asks the server for a search, and here it has been done.
  addEventListener(
    "formdata",
    ({ formData }) => {
      for (const name of [...formData.keys()]) if (/^_search(ed)?\./.test(name)) formData.delete(name)
    },
    true
  )

  addEventListener("DOMContentLoaded", () => {
    document.querySelector('[aria-invalid="true"]')?.focus()
    // Only iOS knows this property. Its keypad for decimals has no minus, and in many countries no point.
    if (!CSS.supports("-webkit-touch-callout", "none")) return
    for (const field of document.querySelectorAll('[inputmode="decimal"]')) field.inputMode = "text"
  })
}
