/** One statement of an SQL text, without its semicolon. */
export interface Statement {
  readonly text: string
  /** Where it starts in the file, from 1. */
  readonly line: number
  /** Its first few words, in lower case unless quoted, without comments. */
  readonly head: string
}

const WORD = "A-Za-z_\\u0080-\\uffff"
const TOKEN = new RegExp(
  [
    "--[^\\n\\r]*",
    "/\\*",
    // An escape string goes on after a line break, as any string does, and stays one.
    "[eE]'[^'\\\\]*(?:(?:\\\\[^]|''|'[ \\t\\f]*(?:--[^\\n\\r]*)?[\\n\\r](?:\\s|--[^\\n\\r]*[\\n\\r])*')[^'\\\\]*)*'",
    "'[^']*'",
    '"[^"]*(?:""[^"]*)*"',
    `\\$(?:[${WORD}][${WORD}\\d]*)?\\$`,
    `[${WORD}][${WORD}\\d$]*`,
    "\\S"
  ].join("|"),
  "g"
)

/** Each token that is no comment, with its offset. A string or a dollar-quoted body is one token. */
export function* tokens(
  sql: string
): Generator<{ readonly word: string; readonly start: number; readonly end: number }> {
  const pattern = new RegExp(TOKEN)
  for (let match = pattern.exec(sql); match !== null; match = pattern.exec(sql)) {
    const [word] = match
    if (word === "/*") {
      let depth = 1
      const marks = [...sql.slice(pattern.lastIndex).matchAll(/\/\*|\*\//g)]
      const close = marks.find(([mark]) => {
        depth += mark === "/*" ? 1 : -1
        return depth === 0
      })
      pattern.lastIndex = close === undefined ? sql.length : pattern.lastIndex + close.index + 2
      // One that never ends is sent, for the server to refuse.
      if (close !== undefined) continue
    } else if (word.length > 1 && word.startsWith("$")) {
      const close = sql.indexOf(word, pattern.lastIndex)
      pattern.lastIndex = close === -1 ? sql.length : close + word.length
    }
    if (!word.startsWith("--"))
      yield { word: word.startsWith('"') ? word : word.toLowerCase(), start: match.index, end: pattern.lastIndex }
  }
}

/** Cuts SQL at the semicolons that end a statement. `firstLine` is the line of the file at which `sql` starts. */
export const splitStatements = (sql: string, firstLine = 1): ReadonlyArray<Statement> => {
  const statements: Array<Statement> = []
  let [line, counted, parentheses, previous, atomic] = [firstLine, 0, 0, "", false]
  let span: { readonly start: number; readonly end: number } | undefined
  let words: Array<string> = []
  const finish = () => {
    if (span === undefined) return
    line += sql.slice(counted, span.start).split("\n").length - 1
    counted = span.start
    statements.push({ text: sql.slice(span.start, span.end), line, head: words.join(" ") })
    words = []
    span = undefined
  }
  for (const { word, start, end } of tokens(sql)) {
    // A function's `BEGIN ATOMIC … END` and a rule's parentheses hold semicolons of their own.
    if (word === "atomic" && previous === "begin" && /^create (or replace )?(fun|proc)/.test(words.join(" ")))
      atomic = true
    else if (word === "end" && (previous === ";" || previous === "atomic")) atomic = false
    parentheses += Number(word === "(") - Number(word === ")")
    if (word === ";" && !atomic && parentheses <= 0) finish()
    else {
      span = { start: span?.start ?? start, end }
      if (words.length < 6) words.push(word)
    }
    previous = word
  }
  finish()
  return statements
}

/** Whether this offset is inside a string, a quoted name or a function's body. */
export const isInsideToken = (sql: string, offset: number): boolean => {
  for (const { start, end } of tokens(sql)) if (end > offset) return start < offset
  return false
}
