import { type Key, type Lookup, lookupIn } from "../table/key.ts"
import type { Column } from "../table/table.ts"
import type { Step } from "../transaction/step.ts"

type Path = ReadonlyArray<string>

/** A lookup whose key most records hold in the same fields. */
interface Pattern {
  readonly key: Key
  /** For each of the key's columns. */
  readonly paths: ReadonlyArray<Path>
  /** The defaults that a record draws when the row is absent. */
  readonly draws: Set<Column>
  seen: number
}

/** A lookup that a record is likely to make. */
export interface Foreseen {
  readonly lookup: Lookup
  readonly draws: ReadonlySet<Column>
}

const SAMPLES = 32
const ONE_IN = 64
const MAX_FIELDS = 200

/**
 * Learns from a sample of runs which of a record's fields are the keys that it looks up. Their rows can then be fetched
 * before the records run, which is far cheaper than keeping a fiber waiting for each. A wrong forecast only costs time.
 */
export class Forecast {
  private patterns: ReadonlyArray<Pattern> = []
  /** How many of each column's defaults every sampled record drew. */
  private draws: ReadonlyMap<Column, number> = new Map()
  private sample = emptySample()
  private untilNext = 0
  private isLearned = false

  /** Shown each run that succeeds. */
  observe(record: unknown, steps: ReadonlyArray<Step>): void {
    if (this.untilNext-- > 0) return
    this.untilNext = this.isLearned ? ONE_IN : 0
    const { sample } = this
    const drawn = steps.flatMap((step) => (step.kind === "draw" ? step.defaults.column : []))
    const fields = steps.some(({ kind }) => kind === "read") ? fieldsOf(record) : []
    for (const step of steps) {
      const pattern = step.kind === "read" ? this.patternOf(step.lookup, fields) : undefined
      if (step.kind !== "read" || pattern === undefined) continue
      pattern.seen++
      for (const column of step.row === null ? drawn : [])
        if (pattern.key.table.columns.includes(column)) pattern.draws.add(column)
    }
    for (const column of sample.runs === 0 ? drawn : sample.draws.keys()) {
      const count = drawn.filter((it) => it === column).length
      sample.draws.set(column, Math.min(count, sample.draws.get(column) ?? count))
    }
    if (++sample.runs < SAMPLES) return
    this.patterns = sample.patterns.filter(({ seen }) => seen >= SAMPLES * 0.75)
    this.draws = sample.draws
    this.sample = emptySample()
    this.isLearned = true
  }

  get hasLookups(): boolean {
    return this.patterns.length > 0
  }

  lookupsOf(record: unknown): ReadonlyArray<Foreseen> {
    const foreseen: Array<Foreseen> = []
    for (const { key, paths, draws } of this.patterns) {
      try {
        const row: Record<string, unknown> = {}
        for (const [i, { property }] of key.columns.entries()) row[property] = paths[i]?.reduce(fieldOf, record)
        foreseen.push({ lookup: lookupIn("A forecast", key.table, key.columns, row), draws })
      } catch {
        // This record lacks the field, or has a value that is no key.
      }
    }
    return foreseen
  }

  /** How many values of this column's default each record draws, whatever it finds. */
  drawsOf(column: Column): number {
    return this.draws.get(column) ?? 0
  }

  private patternOf({ key, cells }: Lookup, fields: ReadonlyArray<Field>): Pattern | undefined {
    const paths = key.columns.map((column) => {
      const matches = fields.filter(
        (field) => mayFill(column, field) && encodes(column, field.value, cells[column.position])
      )
      return (matches.find(({ path }) => path.at(-1) === column.property) ?? matches[0])?.path
    })
    if (!paths.every((path) => path !== undefined)) return undefined
    const { patterns } = this.sample
    const known = patterns.find((it) => it.key === key && String(it.paths) === String(paths))
    if (known !== undefined || patterns.length === MAX_FIELDS) return known
    patterns.push({ key, paths, draws: new Set(), seen: 0 })
    return patterns.at(-1)
  }
}

const emptySample = () => ({ runs: 0, patterns: Array.of<Pattern>(), draws: new Map<Column, number>() })

interface Field {
  readonly path: Path
  readonly value: unknown
}

const fieldOf = (value: unknown, name: string): unknown => Reflect.get(Object(value), name)

/** The record itself and its fields, the shallow ones first. */
const fieldsOf = (record: unknown): ReadonlyArray<Field> => {
  const fields: Array<Field> = [{ path: [], value: record }]
  for (const { path, value } of fields) {
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) continue
    for (const name of Object.keys(value).slice(0, MAX_FIELDS - fields.length)) {
      fields.push({ path: [...path, name], value: Object.getOwnPropertyDescriptor(value, name)?.value })
    }
  }
  return fields
}

/** An object can be a JSON key. Encoding each one to find that out would be slow, so it must have the column's name. */
const mayFill = ({ property }: Column, { path, value }: Field): boolean =>
  typeof value !== "object" || value === null || value instanceof Date || path.at(-1) === property

const encodes = (column: Column, value: unknown, cell: unknown): boolean => {
  try {
    return column.encodeKey(value) === cell
  } catch {
    return false
  }
}
