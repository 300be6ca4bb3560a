import { IMAGE_FORM, type ImageParts, parseImage } from "./image.ts"
import { type JsonObject, parseSpellings } from "./json.ts"
import { castToText } from "./text.ts"

/** Why a field makes its record a dead letter. */
export class BadField {
  constructor(
    readonly key: string,
    readonly problem: string
  ) {}
}

const MAX_COUNT = 2 ** 31 - 1

/** Reads a record's fields by Azafea's rules, which are those of Python and PostgreSQL. Methods throw `BadField`. */
export class Fields {
  private readonly values: JsonObject
  private readonly source: string

  constructor(values: JsonObject, source: string) {
    this.values = values
    this.source = source
  }

  /** Refuses a record that has this key, or with `unlessNull`, a value for it. */
  forbid(key: string, options?: { readonly unlessNull: true }): void {
    const value = this.values[key]
    if (value !== undefined && !(value === null && options?.unlessNull)) throw new BadField(key, "is not allowed")
  }

  string(key: string, whenAbsent?: string): string {
    const value = this.values[key] === undefined ? whenAbsent : this.values[key]
    return typeof value === "string" ? value : this.refuse(key, "a string")
  }

  imageParts(key: string): ImageParts {
    return parseImage(this.string(key)) ?? this.refuse(key, IMAGE_FORM)
  }

  text(key: string): string {
    return this.optionalText(key) ?? this.refuse(key, "text")
  }

  optionalText(key: string): string | null {
    const value = this.values[key] ?? null
    if (typeof value === "string" || value === null) return value
    return castToText(value, parseSpellings(this.source)[key]) ?? this.refuse(key, "text")
  }

  boolean(key: string): boolean | null {
    const value = this.values[key] ?? null
    if (typeof value === "boolean" || value === null) return value
    return value === 0 || value === 1 ? value === 1 : this.refuse(key, "true, false, 1 or 0")
  }

  country(key: string): string | null {
    const value = this.values[key]
    if (isFalsy(value)) return null
    return typeof value === "string" && /^.{2}$/su.test(value) ? value : this.refuse(key, "two characters")
  }

  coordinate(key: string): number | null {
    const value = this.values[key]
    if (isFalsy(value)) return null
    return typeof value === "number" && Math.abs(value % 1) === 0.5 ? value : this.refuse(key, "a number ending in .5")
  }

  count(key: string): number {
    const value = this.values[key]
    if (value === undefined) return 0
    const isDigits = typeof value === "string" && /^[ \t-\r]*[-+]?\d+[ \t-\r]*$/.test(value)
    const count = typeof value === "number" || isDigits ? Number(value) : Number.NaN
    // PostgreSQL rounds halves away from zero.
    if (count > -0.5 && count < MAX_COUNT + 0.5) return Math.abs(Math.round(count))
    return this.refuse(key, `a number from 0 to ${MAX_COUNT}`)
  }

  private refuse(key: string, expected: string): never {
    const value = this.values[key]
    throw new BadField(key, value === undefined ? "is missing" : `expected ${expected}, got ${describe(value)}`)
  }
}

/** To Python, an empty array or object is false too. */
const isFalsy = (value: unknown): boolean => !value || (typeof value === "object" && Object.keys(value).length === 0)

const describe = (value: unknown): string => {
  if (typeof value === "string") return JSON.stringify(value.length > 100 ? `${value.slice(0, 100)}…` : value)
  if (typeof value === "object" && value !== null) return Array.isArray(value) ? "an array" : "an object"
  return typeof value === "number" && !Number.isFinite(value) ? "a number that is not finite" : String(value)
}
