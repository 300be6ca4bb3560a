import { isUtf8 } from "node:buffer"
import { BadGVariant, eachChild, notNormal, type Visit } from "./layout.ts"
import { MAX_DEPTH, parseType, parseTypes, type Type } from "./type.ts"
import { Value } from "./value.ts"

const MAX_MIB = 16

/**
 * One byte can hold a hundred nested tuples, so the size alone bounds no work. A type's characters count too.
 * The bound follows the size, or a few small records could fill a worker's memory.
 */
const maxValuesIn = (bytes: number): number => Math.min(1_000 + 4 * bytes, 1_000_000)

/** The little-endian GVariant of this type that is all of `data`. Throws `BadGVariant`. */
export const readGVariant = (typeText: string, data: Buffer): Value => {
  const root = parseType(typeText)
  if (root === undefined) throw new TypeError(`${typeText} is no GVariant type`)
  if (data.length > MAX_MIB * 2 ** 20) throw new BadGVariant(`it is larger than ${MAX_MIB} MiB`)
  const maxValues = maxValuesIn(data.length)
  let [values, depth] = [0, 0]

  const count = (more: number): void => {
    values += more
    if (values > maxValues) throw new BadGVariant(`it holds more than ${maxValues} values in ${data.length} bytes`)
  }
  const check: Visit = (type, start, end) => {
    count(1)
    if (depth === MAX_DEPTH) throw tooDeep()
    if (type.fixedBytes !== undefined && end - start !== type.fixedBytes) notNormal(type, start, "has the wrong size")
    if (type.code === "g") count(end - start)
    if (!"vma({".includes(type.code)) return checkBasic(type, data, start, end)
    // Any bytes will do, and each event has 16.
    if (type.text === "ay" && depth + 1 < MAX_DEPTH) return count(end - start)
    depth++
    eachChild(type, data, start, end, type.code === "v" ? checkWrapped : check)
    depth--
  }
  // GLib goes by what the type could hold here, even if its arrays are empty.
  const checkWrapped: Visit = (type, start, end) => {
    if (depth + type.depth > MAX_DEPTH) throw tooDeep()
    count(type.text.length - 1)
    check(type, start, end)
  }

  check(root, 0, data.length)
  return new Value(root, data, 0, data.length)
}

const tooDeep = (): BadGVariant => new BadGVariant(`it is nested deeper than ${MAX_DEPTH} levels`)

const checkBasic = (type: Type, data: Buffer, start: number, end: number): void => {
  if (type.code === "b" && data.readUInt8(start) > 1) notNormal(type, start, "is neither 0 nor 1")
  if (type.fixedBytes !== undefined) return
  if (start === end || data[end - 1] !== 0) notNormal(type, start, "does not end in a zero")
  let bits = 0
  for (let at = start; at < end - 1; at++) bits |= data[at] || notNormal(type, start, "holds a zero")
  if (bits > 0x7f && !isUtf8(data.subarray(start, end))) notNormal(type, start, "is not UTF-8")
  if (type.code === "s") return
  const text = data.toString("utf8", start, end - 1)
  if (type.code === "o" ? !isObjectPath(text) : text.includes("m") || parseTypes(text) === undefined) {
    notNormal(type, start, type.code === "o" ? "is no object path" : "is no signature")
  }
}

const isObjectPath = (text: string): boolean => text === "/" || (/^\/[\w/]*\w$/.test(text) && !text.includes("//"))
