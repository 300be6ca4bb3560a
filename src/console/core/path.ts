/** Browsers resolve "." and ".." however they are spelled, and an empty segment vanishes. A leading "~" keeps them. */
const encodeSegment = (text: string): string =>
  (/^(\.{0,2}$|~)/.test(text) ? "~" : "") + encodeURIComponent(text.toWellFormed())

/** An address whose values each stay one path segment, whatever they hold. A page gets them back as they were. */
export const path = (parts: TemplateStringsArray, ...values: ReadonlyArray<string | number | bigint>): string =>
  values.reduce<string>(
    (soFar, value, index) => soFar + encodeSegment(String(value)) + parts[index + 1],
    parts[0] ?? ""
  )

/** Adds the parameters that have a value. */
export const withQuery = (address: string, query: Readonly<Record<string, string | number | undefined>>): string => {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "")
  const text = String(new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])))
  return text === "" ? address : `${address}?${text}`
}

const segmentsOf = (address: string): Array<string> => address.replace(/\/$/, "").split("/").slice(1)

/** The parameters of a pattern such as `/queues/:queue`, if the address fits it. A last `*` takes all the rest. */
export const matchPath = (pattern: string, address: string): Record<string, string> | undefined => {
  const wanted = segmentsOf(pattern)
  const given = decodeAll(segmentsOf(address))
  const open = wanted.at(-1) === "*"
  if (given === undefined || (open ? given.length < wanted.length : given.length !== wanted.length)) return undefined
  const params: Record<string, string> = {}
  for (const [index, part] of wanted.entries()) {
    const segment = given[index] ?? ""
    if (open && index === wanted.length - 1) params["*"] = given.slice(index).join("/")
    else if (part.startsWith(":")) params[part.slice(1)] = segment.replace(/^~/, "")
    else if (decodeAll([part])?.[0] !== segment) return undefined
  }
  return params
}

const decodeAll = (segments: ReadonlyArray<string>): Array<string> | undefined => {
  try {
    return segments.map(decodeURIComponent)
  } catch {
    return undefined
  }
}
