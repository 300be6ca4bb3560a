/** A number with a point or an exponent, as a record spells it. Parsing loses that: 1.0 becomes 1. */
export interface Fraction {
  /** The record's own key that it stands under. */
  readonly key: string
  readonly token: string
  readonly isNested: boolean
}

const tokens = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*|[{}[\]]/g

/** The fractions in the text of a valid JSON object. */
export const fractionsOf = (text: string): ReadonlyArray<Fraction> => {
  const fractions: Array<Fraction> = []
  let depth = 0
  let quotedKey = '""'
  for (const [token] of text.matchAll(tokens)) {
    if (token === "{" || token === "[") depth++
    else if (token === "}" || token === "]") depth--
    else if (token.startsWith('"')) quotedKey = depth === 1 ? token : quotedKey
    else if (/[.eE]/.test(token)) fractions.push({ key: JSON.parse(quotedKey), token, isNested: depth > 1 })
  }
  return fractions
}

const significantDigits = (token: string): string => token.replace(/[eE].*|[-.]/g, "").replace(/^0+|(?<!0)0+$/g, "")

/** Whether a double gives these digits back. That includes 0.10000000000000001, which is how C prints 0.1. */
export const fitsDouble = (token: string): boolean => {
  const [digits, value] = [significantDigits(token), Number(token)]
  if (digits === significantDigits(String(value))) return true
  return digits.length === 17 && digits === significantDigits(value.toPrecision(17))
}
