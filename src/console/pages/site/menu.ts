import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { isInGroup, type Visit } from "../../core/request.ts"
import { listPath, visibleTo } from "./model.ts"
import { ownRoutes } from "./route.ts"
import type { Site } from "./site.ts"

interface Entry {
  readonly label: string
  readonly href: string
  /** The path of a 24 by 24 outline. */
  readonly icon: string
}

const MAIN: ReadonlyArray<Entry> = [
  { label: "Queues", href: "/", icon: "M3 12h4l3-8 4 16 3-8h4" },
  { label: "Dead letters", href: "/dead-letters", icon: "M3 6h18v13H3zM3 7l9 7 9-7" },
  { label: "Try a record", href: "/try", icon: "M7 4l13 8-13 8z" },
  { label: "Data", href: "/data", icon: "M4 6c0-4 16-4 16 0s-16 4-16 0v12c0 4 16 4 16 0V6M4 12c0 4 16 4 16 0" }
]
const MODEL_ICON = "M4 5h16v14H4zM4 10h16M10 10v9"
const PAGE_ICON = "M6 3h8l5 5v13H6zM13 3v6h6"

/** The pages that this user may open, with the nearest to the current one marked. */
export const renderMenu = (site: Site["Type"], { user, path }: Visit): Html => {
  const models = visibleTo(user, site.models).map((model) => ({
    label: model.label,
    href: listPath(model),
    icon: MODEL_ICON
  }))
  const routes = site.queues.flatMap((it) => ownRoutes(it).map((route) => ({ ...route, queue: it.queue.name })))
  const pages = routes.flatMap(({ page: { menu, group, pattern }, base, queue }) => {
    if (menu === undefined || !isInGroup(user, group)) return []
    const isShared = routes.filter(({ page }) => page.menu === menu).length > 1
    return [{ label: isShared ? `${menu} (${queue})` : menu, href: base + pattern.replace(/\/$/, ""), icon: PAGE_ICON }]
  })
  const here = path.startsWith("/queues/") ? "/" : path
  const [current] = [...MAIN, ...models, ...pages]
    .filter(({ href }) => here === href || here.startsWith(`${href}/`))
    .sort((a, b) => b.href.length - a.href.length)
  const link = (entry: Entry): Html =>
    html`<a href=${entry.href}${attributes({ "aria-current": entry === current && "page" })}>
      <svg viewBox="0 0 24 24" aria-hidden="true"><path d=${entry.icon} /></svg><span>${entry.label}</span></a>`
  const section = (title: string, entries: ReadonlyArray<Entry>): Content =>
    entries.length > 0 && html`<div class="section ${title.toLowerCase()}"><p>${title}</p>${entries.map(link)}</div>`
  return html`<nav aria-label="Main">${MAIN.map(link)}${section("Models", models)}${section("Pages", pages)}</nav>`
}
