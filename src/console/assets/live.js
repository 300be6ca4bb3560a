// Keeps each element that has an id and `data-live` up to date, and says so whenever it cannot.
{
  const INTERVAL_MS = 2000
  /** A refresh that takes longer than this counts as a problem. */
  const PATIENCE_MS = 3000
  /** How long it takes to notice a change, and to hold back a click. */
  const REACTION_MS = 1000
  /** These prove who sends a form, and that it is sent once. They are no part of what it does. */
  const TOKENS = '[name="_csrf"], [name="_once"]'
  document.documentElement.classList.add("script")

  const say = (id, text = "") => {
    const notice = document.getElementById(id)
    // A screen reader would repeat a text that is set again.
    if (notice && notice.textContent !== text) Object.assign(notice, { textContent: text, hidden: text === "" })
  }

  // Changing the page in place, so that focus, selection, scrolling and typing stay.

  /** One node is turned into another only if their keys are equal, so a control never comes to do something else. */
  const keyOf = (node) => {
    if (!(node instanceof Element)) return node.nodeName
    if (node.matches(TOKENS)) return node.name
    if (node.matches("button")) return node.outerHTML
    const marks = ["id", "href", "action", "name", "value"].map((name) => node.getAttribute(name))
    const fields = node.matches("form") ? [...node.querySelectorAll('[type="hidden"]')].map(keyOf) : []
    // A row is known by the form that is typed into, so that the typing moves with it.
    const typedInto = node.matches("tr, li") && node.querySelector('textarea, select, input:not([type="hidden"])')
    return JSON.stringify([node.localName, node.classList[0], marks, fields, typedInto && purposeOf(typedInto)])
  }

  const purposeOf = (control) => keyOf(control) + (control.form ? keyOf(control.form) : "")

  // A form that has been sent keeps its tokens, so that the server knows a second click for what it is.
  const sent = new Set()
  addEventListener("submit", ({ target }) => sent.add(target))
  addEventListener("pageshow", () => sent.clear())

  /** The steps that turn `old` into `fresh`, each with the node whose text it `spoils`. */
  function* stepsBetween(old, fresh) {
    if (old.isEqualNode(fresh)) return
    if (!(old instanceof Element)) return yield { spoils: old, take: () => old.replaceData(0, old.length, fresh.data) }
    if (old.matches(TOKENS) && sent.has(old.form)) return
    for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
      const value = fresh.getAttribute(name)
      // What is unfolded is the user's choice.
      if (name === "open" || value === old.getAttribute(name)) continue
      yield { take: () => (value === null ? old.removeAttribute(name) : old.setAttribute(name, value)) }
    }
    yield* stepsAmongChildren(old, fresh)
  }

  function* stepsAmongChildren(old, fresh) {
    const [had, wanted] = [old, fresh].map((it) => [...it.childNodes].map((node) => ({ node, key: keyOf(node) })))
    const surplus = new Map()
    const count = ({ key }, by) => surplus.set(key, (surplus.get(key) ?? 0) + by)
    for (const it of had) count(it, 1)
    for (const it of wanted) count(it, -1)
    while (had.length + wanted.length > 0) {
      const [here, next] = [had[0], wanted[0]]
      if (here?.key === next?.key) {
        yield* stepsBetween(had.shift().node, wanted.shift().node)
      } else if (here && surplus.get(here.key) > 0) {
        count(had.shift(), -1)
        yield { spoils: here.node, take: () => here.node.remove() }
      } else {
        count(wanted.shift(), 1)
        yield { take: () => old.insertBefore(next.node, here?.node ?? null) }
      }
    }
  }

  const isSelected = (node) => {
    const selection = getSelection()
    return !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(node)
  }

  /** A control that has moved to another row is a new element. The focus follows it, and goes to no other. */
  const keepingFocus = (change) => {
    const focused = document.activeElement
    const purpose = purposeOf(focused)
    change()
    if (focused.isConnected) return
    const candidates = [...document.querySelectorAll(`[data-live] ${focused.localName}`)]
    candidates.find((it) => purposeOf(it) === purpose)?.focus({ preventScroll: true })
  }

  // Refusing a click that was aimed at another button: Pause has become Resume, or the rows have shifted.

  const BUTTONS = 'main :is(button, [type="submit"])'
  /** When each button took the place of one that did something else. */
  const arrivedAtMs = new WeakMap()
  let aimedAtMs = 0

  const placesOfButtons = () =>
    [...document.querySelectorAll(BUTTONS)].map((button) => ({
      button,
      purpose: purposeOf(button),
      box: button.getBoundingClientRect()
    }))

  const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom

  const watchingButtons = (change) => {
    const before = placesOfButtons()
    change()
    for (const { button, purpose, box } of placesOfButtons()) {
      if (before.some((it) => overlap(it.box, box) && it.purpose !== purpose))
        arrivedAtMs.set(button, performance.now())
    }
  }

  const aim = () => {
    aimedAtMs = performance.now()
  }
  addEventListener("pointermove", ({ movementX, movementY }) => (movementX || movementY) && aim())
  addEventListener("touchstart", aim, { passive: true })

  const checkClick = (event) => {
    const button = event.target.closest(BUTTONS)
    // A key presses the button that has the focus, wherever that is.
    const arrival = event.detail > 0 ? arrivedAtMs.get(button) : undefined
    if (arrival === undefined || arrival <= Math.min(aimedAtMs, performance.now() - REACTION_MS)) return say("misclick")
    event.preventDefault()
    event.stopPropagation()
    say("misclick", "That button had just taken another's place, so nothing was done. Click again if you meant it.")
    // The second half of a double click is no more meant than the first.
    arrivedAtMs.set(button, performance.now())
    aim()
  }
  addEventListener("click", checkClick, true)

  // Refreshing.

  const NO_ANSWER = "The console does not answer."
  let freshAt = new Date()

  const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms))

  const report = (problem) => {
    document.documentElement.classList.toggle("stale", problem !== undefined)
    say("offline", problem && `These figures are from ${freshAt.toLocaleString()}. ${problem}`)
  }

  /** Gives what stands in the way, if the page could not be brought up to date. */
  const refresh = async () => {
    const options = { headers: { "X-Millrace-Background": "1" }, signal: AbortSignal.timeout(10_000) }
    const response = await fetch(location.href, options)
    if (response.status === 401) return "You are signed out. Reload the page to sign in."
    const page = new DOMParser().parseFromString(await response.text(), "text/html")
    if (!response.ok) return page.querySelector("main .notice")?.textContent ?? NO_ANSWER
    // A click needs the same element under the press and the release.
    while (document.querySelector("main:active")) await wait(50)
    const regions = [...document.querySelectorAll("[data-live][id]:not([data-live] *)")]
    const pairs = regions.map((old) => [old, page.getElementById(old.id)])
    if (pairs.some(([, fresh]) => fresh === null)) return "The page has changed. Reload it."
    const steps = pairs.flatMap(([old, fresh]) => [...stepsBetween(old, fresh)])
    if (steps.some(({ spoils }) => spoils && isSelected(spoils))) return "They go on when you clear your selection."
    keepingFocus(() => watchingButtons(() => steps.map(({ take }) => take())))
    freshAt = new Date()
  }

  /** Waits while the tab is hidden, and ends as soon as it is back in view, since its figures may be hours old. */
  const untilDue = () =>
    new Promise((resolve) => {
      const check = () => {
        if (document.hidden) return
        document.removeEventListener("visibilitychange", check)
        resolve()
      }
      document.addEventListener("visibilitychange", check)
      setTimeout(check, INTERVAL_MS)
    })

  addEventListener("DOMContentLoaded", async () => {
    while (document.querySelector("[data-live][id]")) {
      await untilDue()
      const isStale = document.documentElement.classList.contains("stale")
      const patienceMs = Math.max(500, INTERVAL_MS + PATIENCE_MS - (Date.now() - freshAt))
      const late = setTimeout(() => isStale || report("Waiting for newer ones."), patienceMs)
      const problem = await refresh().catch(() => NO_ANSWER)
      clearTimeout(late)
      report(problem)
    }
  })
}
