import { alignUp, parseType, type Type } from "../handlers/metrics/gvariant/type.ts"

/**
 * A value to serialise. A variant is `[type, value]`, a maybe is `[]` or `[value]`, and any other container is the
 * array of its children. An array of bytes may be a Buffer.
 */
export type Plain = boolean | number | bigint | string | Buffer | ReadonlyArray<Plain>

/** The little-endian GVariant of a value, in normal form. */
export const writeGVariant = (typeText: string, value: Plain): Buffer => {
  const type = parseType(typeText)
  if (type === undefined) throw new TypeError(`${typeText} is no GVariant type`)
  return write(type, value)
}

const ZERO = Buffer.of(0)

const write = (type: Type, value: Plain): Buffer => {
  if (Buffer.isBuffer(value)) return value
  if (typeof value === "string") return Buffer.from(`${value}\0`)
  if (typeof value !== "object") {
    const bytes = Buffer.alloc(8)
    if (type.code === "d") bytes.writeDoubleLE(Number(value))
    else bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)))
    return bytes.subarray(0, type.fixedBytes)
  }
  if (type.code !== "v") return writeChildren(type, value)
  const [childType, child = []] = value
  return Buffer.concat([writeGVariant(String(childType), child), Buffer.from(`\0${childType}`)])
}

const writeChildren = (type: Type, children: ReadonlyArray<Plain>): Buffer => {
  const isTuple = type.code === "(" || type.code === "{"
  const parts: Array<Buffer> = []
  const ends: Array<number> = []
  let size = 0
  for (const [index, child] of children.entries()) {
    const member = type.members[isTuple ? index : 0]
    if (member === undefined) throw new TypeError(`${type.text} has no member ${index}`)
    const [padding, bytes] = [Buffer.alloc(alignUp(size, member.alignment) - size), write(member, child)]
    parts.push(padding, bytes)
    size += padding.length + bytes.length
    if (member.fixedBytes !== undefined) continue
    if (type.code === "m") parts.push(ZERO)
    else if (!isTuple) ends.push(size)
    else if (index < children.length - 1) ends.unshift(size)
  }
  const width = [1, 2].find((bytes) => size + ends.length * bytes < 256 ** bytes) ?? 4
  const offsets = Buffer.alloc(ends.length * width)
  for (const [index, end] of ends.entries()) offsets.writeUIntLE(end, index * width, width)
  return Buffer.concat([...parts, offsets], type.fixedBytes)
}
