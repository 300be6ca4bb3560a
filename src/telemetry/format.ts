import { escapeLine, escapeLines } from "../terminal/escape.ts"
import type { Json, LogEntry } from "./entry.ts"

/** Where text is going. */
export interface Look {
  readonly terminal: boolean
  readonly colour: boolean
}

const DIM = 2
const COLOURS: Partial<Record<LogEntry["level"], number>> = { fatal: 31, error: 31, warn: 33, info: 32, debug: 34 }

/** Only an entry's first line starts at the margin. A terminal gets the local time of day, and a pipe all of it in UTC. */
export const formatText = (entry: LogEntry, { terminal, colour }: Look): string => {
  const paint = (code: number, text: string) => (colour && text !== "" ? `\u001b[${code}m${text}\u001b[0m` : text)
  const time = terminal ? new Date(entry.time).toTimeString().slice(0, 8) : entry.time
  const level = paint(COLOURS[entry.level] ?? DIM, `[${entry.level.toUpperCase()}]`)
  const [first, ...rest] = escapeLines(entry.message)
  const head = `${paint(DIM, time)} ${level} ${first}${paint(DIM, escapeLine(formatAnnotations(entry)))}`
  return [head, ...rest].join("\n    ")
}

/** Each annotation as ` key=value`. */
export const formatAnnotations = ({ annotations }: LogEntry): string =>
  Object.entries(annotations)
    .map(([key, value]) => ` ${word(key)}=${word(value)}`)
    .join("")

const word = (value: Json): string =>
  typeof value === "string" && /^[^\s"=\\]+$/.test(value) ? value : JSON.stringify(value)

/** One object on one line. An annotation named like one of the entry's own fields gets a prefix. */
export const formatJson = ({ annotations, ...own }: LogEntry): string => {
  const fields = Object.entries(annotations).map(([key, value]) => [
    Object.hasOwn(own, key) ? `annotation.${key}` : key,
    value
  ])
  return escapeLine(JSON.stringify({ ...own, ...Object.fromEntries(fields) }))
}
