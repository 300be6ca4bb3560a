// Refreshes each element that has an id and `data-live`.
{
  const INTERVAL_MS = 2000
  const FOCUSABLE = "a[href], button, input, select, summary, [tabindex]"
  document.documentElement.classList.add("script")

  // A click needs the same element under the press and the release.
  let isPressed = false
  for (const name of ["pointerdown", "pointerup", "pointercancel"]) {
    addEventListener(name, () => {
      isPressed = name === "pointerdown"
    })
  }

  const replace = (old, fresh) => {
    const selection = getSelection()
    if (isPressed || old.isEqualNode(fresh) || (!selection.isCollapsed && old.contains(selection.anchorNode))) return
    const focused = [...old.querySelectorAll(FOCUSABLE)].indexOf(document.activeElement)
    const scrolled = [...old.querySelectorAll(".scroll")].map((it) => it.scrollLeft)
    old.replaceWith(fresh)
    for (const [index, it] of fresh.querySelectorAll(".scroll").entries()) it.scrollLeft = scrolled[index] ?? 0
    fresh.querySelectorAll(FOCUSABLE)[focused]?.focus({ preventScroll: true })
  }

  /** Gives what to tell the user, if the figures could not be had. */
  const refresh = async () => {
    const options = { headers: { "X-Millrace-Background": "1" }, signal: AbortSignal.timeout(10_000) }
    const response = await fetch(location.href, options)
    if (response.status === 401 || response.redirected) return "You are signed out. Reload the page to sign in."
    const page = new DOMParser().parseFromString(await response.text(), "text/html")
    if (!response.ok) return page.querySelector("main .notice")?.textContent ?? "These figures are out of date."
    for (const old of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(old.id)
      if (fresh) replace(old, fresh)
    }
  }

  const repeat = async () => {
    if (!document.hidden) {
      const problem = await refresh().catch(() => "The console does not answer, so these figures are out of date.")
      Object.assign(document.getElementById("offline"), { textContent: problem ?? "", hidden: !problem })
    }
    setTimeout(repeat, INTERVAL_MS)
  }

  addEventListener("DOMContentLoaded", () => {
    if (document.querySelector("[data-live]")) setTimeout(repeat, INTERVAL_MS)
  })
}
