import { isInsideToken, type Statement, splitStatements } from "../postgres/statements.ts"
import { inspectStatement } from "../transaction/control.ts"

/** What the text of a `.sql` migration says. */
interface SqlMigration {
  readonly id: string
  readonly parents: ReadonlyArray<string>
  readonly description: string
  readonly transaction: boolean
  readonly adopt: ReadonlyArray<Statement>
  readonly up: ReadonlyArray<Statement>
  /** Undefined if the file has no down part. */
  readonly down: ReadonlyArray<Statement> | undefined
}

const MARKER = /^[ \t]*--[ \t]*migrate:[ \t]*(.*?)[ \t]*$/gim
const FIELD = /^[ \t]*--[ \t]*(id|parents|description|transaction)[ \t]*:(.*)$/gim

/** Reads text whose lines end in LF. Throws an error that names the fix. */
export const parseSqlMigration = (text: string): SqlMigration => {
  const markers = [...text.matchAll(MARKER)].filter(({ index }) => !isInsideToken(text, index))
  const parts = new Map<string, ReadonlyArray<Statement>>()
  for (const [index, marker] of markers.entries()) {
    const name = marker[1]?.toLowerCase() ?? ""
    const line = text.slice(0, marker.index).split("\n").length
    if (!["adopt", "up", "down"].includes(name) || parts.has(name))
      throw new Error(`line ${line}: unexpected "migrate:${name}". The parts are adopt, up and down, each at most once`)
    parts.set(name, splitStatements(text.slice(marker.index, markers[index + 1]?.index), line))
  }
  const header = text.slice(0, markers[0]?.index)
  const fields = new Map([...header.matchAll(FIELD)].map(([, key, value]) => [key?.toLowerCase(), value?.trim()]))
  const [id, up, transaction = "on"] = [fields.get("id"), parts.get("up"), fields.get("transaction")?.toLowerCase()]
  if (id === undefined || up === undefined)
    throw new Error('it is no migration. Start it with the lines "-- id: NAME", "-- parents:" and "-- migrate:up"')
  const [stray] = splitStatements(header)
  if (stray !== undefined) throw new Error(`line ${stray.line} would never run. Move it below "-- migrate:up"`)
  if (transaction !== "on" && transaction !== "off") throw new Error('"transaction" must be on or off')
  for (const statement of [...parts.values()].flat()) refuseControl(statement)
  return {
    id,
    parents: fields.get("parents")?.match(/[^\s,]+/g) ?? [],
    description: fields.get("description") ?? "",
    transaction: transaction === "on",
    adopt: parts.get("adopt") ?? [],
    up,
    down: parts.get("down")
  }
}

const refuseControl = ({ text, line }: Statement): void => {
  try {
    inspectStatement(text)
  } catch (cause) {
    const fix = 'migratedb begins and commits the transaction. Remove it; to have none, add "-- transaction: off"'
    throw new Error(`line ${line}: ${text.split("\n")[0]} is refused, as ${fix}`, { cause })
  }
}
