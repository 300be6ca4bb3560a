import { parse } from "parse5"

const descendants = (node) => (node.childNodes ?? []).flatMap((child) => [child, ...descendants(child)])
const attribute = (node, name: string) => node.attrs?.find((it) => it.name === name)?.value
const contentOf = (node) =>
  descendants(node)
    .flatMap((it) => (it.nodeName === "#text" ? it.value : []))
    .join("")

/** The page's own part, without the menu. It goes through UTF-8, as it would on the wire. */
const mainOf = (html: string) => {
  const document = parse(html.toWellFormed())
  return descendants(document).find((node) => node.nodeName === "main") ?? document
}

/** The elements with this tag name, as their attributes and text. */
export const elementsOf = (html: string, tag: string) =>
  descendants(mainOf(html))
    .filter((node) => node.nodeName === tag)
    .map((node) => ({ ...Object.fromEntries(node.attrs.map((it) => [it.name, it.value])), text: contentOf(node) }))

const INLINE = /^(a|b|code|em|i|mark|span|strong)$/
const spaced = (node): string => {
  const inner = node.nodeName === "#text" ? node.value : (node.childNodes ?? []).map(spaced).join("")
  return node.nodeName === "#text" || INLINE.test(node.nodeName) ? inner : ` ${inner} `
}

/** What a user reads on the page, on one line. */
export const textOf = (html: string) => spaced(mainOf(html)).replace(/\s+/g, " ").trim()

/** An input of one line drops line ends. */
const sanitize = (type: string, value: string) =>
  ["hidden", "checkbox", "radio"].includes(type) ? value : value.replace(/[\r\n]/g, "")

const valuesOf = (node): Array<string> => {
  if (node.nodeName === "textarea") return [contentOf(node)]
  if (node.nodeName === "select") {
    const options = descendants(node).filter((it) => it.nodeName === "option")
    const option = options.findLast((it) => attribute(it, "selected") !== undefined) ?? options[0]
    return option ? [attribute(option, "value") ?? contentOf(option)] : []
  }
  const type = attribute(node, "type") ?? "text"
  const isUnticked = (type === "checkbox" || type === "radio") && attribute(node, "checked") === undefined
  return node.nodeName !== "input" || isUnticked ? [] : [sanitize(type, attribute(node, "value") ?? "")]
}

/** What a browser posts for the untouched form of the page that has the most fields, after these `changes`. */
export const fieldsOf = (html: string, changes: Record<string, string | ReadonlyArray<string>> = {}) => {
  const main = mainOf(html)
  const forms = descendants(main).filter((node) => node.nodeName === "form")
  const [nodes] = (forms.length > 0 ? forms : [main])
    .map((form) => descendants(form).filter((it) => attribute(it, "name") && attribute(it, "disabled") === undefined))
    .sort((a, b) => b.length - a.length)
  const fields = new URLSearchParams()
  const append = (name: string, value: string) => fields.append(name, value.replace(/\r\n|\r|\n/g, "\r\n"))
  for (const node of nodes) for (const value of valuesOf(node)) append(attribute(node, "name"), value)
  for (const [name, values] of Object.entries(changes)) {
    fields.delete(name)
    for (const value of [values].flat()) append(name, value)
  }
  return fields
}
