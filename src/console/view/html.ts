const HtmlTypeId: unique symbol = Symbol.for("millrace/Html")

/** Markup that is safe to send. Only the `html` template makes it. */
export interface Html {
  readonly [HtmlTypeId]: true
  readonly markup: string
}

/** What a template takes. Text is escaped, arrays are joined, and `false`, `null` and `undefined` leave nothing. */
export type Content = Html | string | number | bigint | false | null | undefined | ReadonlyArray<Content>

export const isHtml = (value: unknown): value is Html =>
  typeof value === "object" && value !== null && HtmlTypeId in value

// A parser would turn a bare CR into LF, and drop a NUL.
const escapeText = (text: string): string =>
  text.replace(/[&<>"'\r\0]/g, (character) => (character === "\0" ? "␀" : `&#${character.charCodeAt(0)};`))

export const markupOf = (content: Content): string => {
  if (content === false || content === null || content === undefined) return ""
  if (Array.isArray(content)) return content.map(markupOf).join("")
  return isHtml(content) ? content.markup : escapeText(String(content))
}

/** Where a value stands, as far as escaping alone is not enough there. */
type Place = { readonly unquoted: boolean; readonly address: boolean }

const places = new WeakMap<TemplateStringsArray, ReadonlyArray<Place>>()

const placesOf = (parts: TemplateStringsArray): ReadonlyArray<Place> => {
  const found =
    places.get(parts) ??
    parts.map((part, index) => {
      const before = parts.slice(0, index + 1).join("")
      const inValue = (before.slice(before.lastIndexOf("<")).match(/"/g)?.length ?? 0) % 2 === 1
      return {
        unquoted: /\s[\w:-]+=$/.test(part) && /<\w[^<>]*$/.test(before) && !inValue,
        address: /\s(href|src|action|formaction)=["']?$/i.test(part)
      }
    })
  places.set(parts, found)
  return found
}

/** Browsers skip white space and control characters when they look for the scheme. */
const hasUnsafeScheme = (address: string): boolean =>
  /^(?!(https?|mailto|tel):)[a-z][a-z\d+.-]*:/i.test(address.replace(/[\p{Cc} ]/gu, ""))

/**
 * A template whose values stay text: they are escaped, quoted where they are a whole attribute, and never make a
 * `javascript:` address. Templates nest.
 */
export const html = (parts: TemplateStringsArray, ...values: ReadonlyArray<Content>): Html => {
  const where = placesOf(parts)
  const markup = values.reduce<string>((soFar, value, index) => {
    const text = where[index]?.address && typeof value === "string" && hasUnsafeScheme(value) ? "#" : markupOf(value)
    return soFar + (where[index]?.unquoted ? `"${text}"` : text) + parts[index + 1]
  }, parts[0] ?? "")
  return { [HtmlTypeId]: true, markup }
}

/** Attributes to put inside a tag. `true` gives the bare name, and `false` or `undefined` nothing. Names are code. */
export const attributes = (values: Readonly<Record<string, string | number | boolean | undefined>>): Html => ({
  [HtmlTypeId]: true,
  markup: Object.entries(values)
    .map(([name, value]) => {
      if (value === undefined || value === false) return ""
      return value === true ? ` ${name}` : ` ${name}="${escapeText(String(value))}"`
    })
    .join("")
})
