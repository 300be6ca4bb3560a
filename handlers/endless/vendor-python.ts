const START = /^MAPPING[ \t]*(?::[^=\n]*)?=[ \t]*\{/m
const EXAMPLE = `"acme limited": "Acme",`

/** A mounted secret or config map may have any name. */
export const isPython = (path: string, text: string): boolean => /\.py$/i.test(path) || START.test(text)

const GAP = /(?:\s|#[^\n]*)*/y
const STRING = /[uU]?(?:"((?:[^"\\\n]|\\.)*)"|'((?:[^'\\\n]|\\.)*)')/y

const COMMENT_OR_STRING = /#[^\n]*|("""|'''|"|')(?:\\.?|[^\\])*?(?:\1|$)/gs

/** Spaces take the place of comments and strings, so that their words are not taken for code. */
const onlyCode = (text: string): string => text.replace(COMMENT_OR_STRING, (found) => found.replace(/[^\n]/g, " "))

/** In the code after its closing brace, these make Azafea's table another than the one that is written there. */
const CHANGES = [
  // An operator, as in `} | OTHERS`.
  /^[ \t]*[^\s;]/,
  /\bMAPPING[ \t]*(?:\[[^=:\n]{1,500}\][ \t]*)?[|+]?=(?!=)/,
  /\n[ \t]*MAPPING[ \t]*:/,
  /\bMAPPING\.(?:update|pop|setdefault|clear)/,
  /\bdel[ \t]+MAPPING\b/
]

/**
 * The dictionary `MAPPING` of Azafea's `vendors.py`, which is read and never run. As in Python, the last of equal
 * spellings wins, and one with a capital matches nothing. Throws an error that names the line.
 */
export const parseMapping = (source: string): ReadonlyMap<string, string> => {
  const text = source.replace(/\r\n?/g, "\n")
  const code = onlyCode(text)
  const start = START.exec(code)
  if (start === null) throw new Error(`it has no line "MAPPING = {". Name the file azafea/vendors.py of your Azafea`)
  let at = start.index + start[0].length

  const refuse = (problem: string): never => {
    throw new Error(`line ${text.slice(0, at).split("\n").length}: ${problem}`)
  }
  const expected = (what: string): never =>
    refuse(
      at === text.length
        ? `the file ends before the "}" that closes MAPPING. Copy it again, whole`
        : `expected ${what}. The file is read as data, so write each entry as in ${EXAMPLE}`
    )
  const take = (pattern: RegExp): RegExpExecArray | null => {
    GAP.lastIndex = at
    at += GAP.exec(text)?.[0].length ?? 0
    pattern.lastIndex = at
    const match = pattern.exec(text)
    at += match?.[0].length ?? 0
    return match
  }
  const quoted = (what: string): string => {
    const [, double, single = ""] = take(STRING) ?? expected(what)
    const value = unescapePython(double ?? single)
    return value ?? refuse(`${what} has an escape that cannot be read, or stored. Write the character itself`)
  }

  const names = new Map<string, string>()
  while (!take(/\}/y)) {
    const spelling = quoted("a quoted spelling")
    if (!take(/:/y)) expected('":"')
    names.set(spelling, quoted("a quoted name"))
    if (!take(/,|(?=\})/y)) expected("a comma before this")
  }
  const change = CHANGES.map((pattern) => pattern.exec(code.slice(at))).find((match) => match !== null)
  if (change === undefined) return names
  at += change.index + change[0].length
  return refuse("this changes MAPPING, and the file is not run. Write those entries inside the dictionary")
}

const ESCAPE = /\\(?:x([\da-fA-F]{2})|u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|([0-7]{1,3})|(.))/g
const SHORT_ESCAPES = new Map(
  Object.entries({ a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v", "\\": "\\", '"': '"', "'": "'" })
)

/** Python keeps the backslash of an escape that it does not know. */
const unescapePython = (literal: string): string | undefined => {
  const text = literal.replace(ESCAPE, (whole, byte, unit, point, octal, letter) => {
    if (letter !== undefined) return /[xuUN]/.test(letter) ? "\0" : (SHORT_ESCAPES.get(letter) ?? whole)
    return String.fromCodePoint(Number.parseInt(byte ?? unit ?? point ?? octal, octal === undefined ? 16 : 8))
  })
  return text.includes("\0") || !text.isWellFormed() ? undefined : text
}
