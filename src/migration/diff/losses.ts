import { type Catalog, counterpart, missingFrom } from "./catalog.ts"
import { plainName } from "./rename.ts"

/** One line for each thing whose data the change would drop, with the renames that would keep it. */
export const lossesBetween = (from: Catalog, to: Catalog): ReadonlyArray<string> => [
  ...from.tables.flatMap((table) => {
    const [name, next] = [plainName(table), counterpart(to.tables, table)]
    if (next === undefined) return [`table ${name}${offer(name, missingFrom(from.tables, to.tables).map(plainName))}`]
    const added = missingFrom(table.columns, next.columns).map((column) => column.name)
    return table.columns.flatMap((column) => {
      const [path, kept] = [`${name}.${column.name}`, counterpart(next.columns, column)]
      if (kept === undefined) return [`column ${path}${offer(path, added)}`]
      return column.generated === null && kept.generated !== null ? [`column ${path}, which becomes generated`] : []
    })
  }),
  ...missingFrom(to.sequences, from.sequences).map(({ sql }) => `sequence ${sql}`)
]

const forShell = (word: string) => (/^[\w.=]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)

const offer = (old: string, candidates: ReadonlyArray<string>) =>
  candidates.length === 0
    ? ""
    : `. If it was renamed: ${candidates.map((name) => `--rename ${forShell(`${old}=${name}`)}`).join(" or ")}`
