/** Patterns for the little of SQL that we need to read. */
export const LITERAL: string = String.raw`\b[eE]'(?:[^'\\]|''|\\[^])*'|'(?:[^']|'')*'`
export const WORD: string = String.raw`(?:"(?:[^"]|"")+"|[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*)`

const TOKEN = new RegExp(`${LITERAL}|(${WORD})`, "g")

/** The name that the server takes this word for. */
export const unquote = (word: string): string =>
  word.startsWith('"') ? word.slice(1, -1).replaceAll('""', '"') : word.replace(/[A-Z]/g, (it) => it.toLowerCase())

/** Whether the word stands in the SQL, outside its literals. */
export const mentions = (sql: string, word: string): boolean =>
  [...sql.matchAll(TOKEN)].some(([, found]) => found !== undefined && unquote(found) === unquote(word))

export const replaceWord = (sql: string, from: string, to: string): string =>
  sql.replace(TOKEN, (token) => (token === from ? to : token))

/** Keeps the order, except that an item comes after those that it needs. */
export const dependenciesFirst = <A>(items: ReadonlyArray<A>, needs: (item: A, other: A) => boolean): Array<A> => {
  const seen = new Set<A>()
  const visit = (item: A): Array<A> => {
    if (seen.has(item)) return []
    seen.add(item)
    return [...items.filter((other) => needs(item, other)).flatMap(visit), item]
  }
  return items.flatMap(visit)
}
