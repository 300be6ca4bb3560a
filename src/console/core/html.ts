const HtmlTypeId: unique symbol = Symbol.for("millrace/Html")

/** Markup that is safe to send. Only the `html` template makes it. */
export interface Html {
  readonly [HtmlTypeId]: true
  readonly markup: string
}

/** What a template takes. Text is escaped, arrays are joined, and `false`, `null` and `undefined` leave nothing. */
export type Content = Html | string | number | bigint | false | null | undefined | ReadonlyArray<Content>

const isHtml = (value: unknown): value is Html => typeof value === "object" && value !== null && HtmlTypeId in value

// A parser would turn a bare CR into LF, and drop a NUL.
const escapeText = (text: string): string =>
  text.replace(/[&<>"'\r\0]/g, (character) => (character === "\0" ? "␀" : `&#${character.charCodeAt(0)};`))

export const markupOf = (content: Content): string => {
  if (content === false || content === null || content === undefined) return ""
  if (Array.isArray(content)) return content.map(markupOf).join("")
  return isHtml(content) ? content.markup : escapeText(String(content))
}

// Stand-ins for a template's values, by where they stand: in text or in an attribute's value, at the start of an
// address, and among a tag's attributes. They are noncharacters, which no template has reason to hold.
const [IN_TEXT, IN_ADDRESS, IN_TAG] = ["\ufdd0", "\ufdd1", "\ufdd2"]

const TAG = /<[a-z](?:"[^"]*"?|'[^']*'?|[^>"'])*/gi

/** A bare value ends at white space, at the tag's end, and before a stand-in that follows another. */
const ATTRIBUTE_OR_STAND_IN = /([\w:-]+)\s*=\s*("[^"]*"?|'[^']*'?|(?:(?!\/$|(?<=\ufdd0)\ufdd0)\S)*)|\ufdd0/g

const markTag = (tag: string): string =>
  tag.replace(ATTRIBUTE_OR_STAND_IN, (whole, name: string | undefined, value: string) => {
    if (name === undefined) return IN_TAG
    if (!value.includes(IN_TEXT)) return whole
    const quoted = /^["']/.test(value) ? value : `"${value}"`
    const isAddress = /^(href|xlink:href|src|action|formaction)$/i.test(name) && quoted[1] === IN_TEXT
    return `${name}=${isAddress ? quoted.replace(IN_TEXT, IN_ADDRESS) : quoted}`
  })

const plans = new WeakMap<TemplateStringsArray, ReadonlyArray<string>>()

/** The template's own text, with its attributes quoted, and between each two parts a stand-in. */
const planOf = (parts: TemplateStringsArray): ReadonlyArray<string> => {
  const plan =
    plans.get(parts) ??
    parts
      .join(IN_TEXT)
      .replace(TAG, markTag)
      .split(/([\ufdd0-\ufdd2])/)
  plans.set(parts, plan)
  return plan
}

/** Browsers skip white space and control characters when they look for the scheme. */
const hasUnsafeScheme = (address: string): boolean =>
  /^(?!(https?|mailto|tel):)[a-z][a-z\d+.-]*:/i.test(address.replace(/[\p{Cc} ]/gu, ""))

/** Text may name an attribute, such as `disabled`, but only markup may give one a value. */
const markupInTag = (content: Content): string => {
  if (Array.isArray(content)) return content.map(markupInTag).join("")
  return isHtml(content) ? content.markup : markupOf(content).replaceAll("=", "&#61;")
}

const markupAt = (place: string | undefined, content: Content): string => {
  if (place === IN_TAG) return markupInTag(content)
  return place === IN_ADDRESS && hasUnsafeScheme(String(content)) ? "#" : markupOf(content)
}

/**
 * A template whose values stay text: they are escaped, quoted where they stand in a bare attribute, and never start a
 * `javascript:` address. Templates nest.
 */
export const html = (parts: TemplateStringsArray, ...values: ReadonlyArray<Content>): Html => {
  const plan = planOf(parts)
  const markup = values.reduce<string>(
    (soFar, value, index) => soFar + markupAt(plan[2 * index + 1], value) + plan[2 * index + 2],
    plan[0] ?? ""
  )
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
