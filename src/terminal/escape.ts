/** What moves the cursor, starts a terminal escape, ends a line for some reader, or reorders the text around it. */
const UNSAFE = /[\p{Cc}\p{Cs}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

/** One UTF-16 unit as `\uXXXX`. */
export const escapeUnit = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`

/** Text that stays on one line and is only text. Applied to JSON, it gives JSON with the same meaning. */
export const escapeLine = (text: string): string =>
  text.replace(UNSAFE, (character) => (character === "\t" ? character : escapeUnit(character)))

/** The text's lines, each escaped. Indent them, so that none can pass for a line of ours. */
export const escapeLines = (text: string): ReadonlyArray<string> => text.split(/\r?\n/).map(escapeLine)
