import { alignUp, parseType, type Type } from "./type.ts"

/** The bytes are not a GVariant in normal form, or they exceed a bound. */
export class BadGVariant extends Error {
  override readonly name = "BadGVariant"
}

export const notNormal = (type: Type, start: number, problem: string): never => {
  const name = type.text.length > 40 ? `${type.text.slice(0, 40)}…` : type.text
  throw new BadGVariant(`it is not a GVariant in normal form: the ${name} at byte ${start} ${problem}`)
}

/** Is given a value's type, and where it lies. */
export type Visit = (type: Type, start: number, end: number) => void

type Split = (type: Type, data: Buffer, start: number, end: number, visit: Visit) => void

/** Visits a container's children. Throws `BadGVariant` unless GLib would lay children of those sizes out just so. */
export const eachChild: Split = (type, data, start, end, visit) => {
  const [element] = type.members
  if (type.code === "v") splitVariant(type, data, start, end, visit)
  else if (type.code === "(" || type.code === "{") splitTuple(type, data, start, end, visit)
  else if (element === undefined || start === end) return
  else if (type.code === "m") {
    // A zero after a child of varying size tells an empty one from none.
    const isMarked = element.fixedBytes === undefined
    if (isMarked && data[end - 1] !== 0) notNormal(type, start, "does not end in a zero")
    visit(element, start, isMarked ? end - 1 : end)
  } else if (element.fixedBytes === undefined) splitArray(type, element, data, start, end, visit)
  else {
    if ((end - start) % element.fixedBytes !== 0) notNormal(type, start, "ends inside an element")
    for (let at = start; at < end; at += element.fixedBytes) visit(element, at, at + element.fixedBytes)
  }
}

/** A type costs far more memory than its text. */
const MAX_TYPE_LENGTH = 65_535

/** The child, a zero, and the child's type. */
const splitVariant: Split = (type, data, start, end, visit) => {
  let zero = end - 1
  while (zero >= start && data[zero] !== 0) zero--
  if (zero < start) notNormal(type, start, "names no type")
  if (end - zero - 1 > MAX_TYPE_LENGTH) throw new BadGVariant(`it has a type of over ${MAX_TYPE_LENGTH} characters`)
  visit(parseType(data.toString("latin1", zero + 1, end)) ?? notNormal(type, start, "names no valid type"), start, zero)
}

/** The elements, then the offset of each one's end. */
const splitArray = (type: Type, element: Type, data: Buffer, start: number, end: number, visit: Visit): void => {
  const width = offsetBytes(end - start)
  const table = start + data.readUIntLE(end - width, width)
  const count = (end - table) / width
  if (count < 1 || !Number.isInteger(count) || !isNarrowest(width, table - start, count)) {
    notNormal(type, start, BAD_OFFSETS)
  }
  for (let [at, entry] = [start, table]; entry < end; entry += width) {
    const from = alignUp(at, element.alignment)
    const to = start + data.readUIntLE(entry, width)
    if (to < from || to > table) notNormal(type, start, BAD_OFFSETS)
    checkPadding(type, data, start, at, from)
    visit(element, from, to)
    at = to
  }
}

/** The members, then, last first, the offset of the end of each that varies in size and is not the last. */
const splitTuple: Split = (type, data, start, end, visit) => {
  const { members } = type
  const width = offsetBytes(end - start)
  let table = end
  let at = start
  let left = members.length
  for (const member of members) {
    const from = alignUp(at, member.alignment)
    let to = member.fixedBytes === undefined ? table : from + member.fixedBytes
    // GLib also takes no bytes at all for a tuple whose members are all empty.
    if (--left > 0 && member.fixedBytes === undefined && start < end) {
      table -= width
      to = table < start ? end : start + data.readUIntLE(table, width)
    }
    if (to < from || to > table) notNormal(type, start, BAD_OFFSETS)
    checkPadding(type, data, start, at, from)
    visit(member, from, to)
    at = to
  }
  if (type.fixedBytes !== undefined) checkPadding(type, data, start, at, end)
  else if (at !== table || !isNarrowest(width, at - start, (end - table) / width)) notNormal(type, start, BAD_OFFSETS)
}

const BAD_OFFSETS = "has offsets that do not fit its size"

const offsetBytes = (containerBytes: number): number => (containerBytes > 0xffff ? 4 : containerBytes > 0xff ? 2 : 1)

/** Offsets must not be so wide that only their own bulk makes the container need them. */
const isNarrowest = (width: number, bodyBytes: number, offsets: number): boolean =>
  offsetBytes(bodyBytes + offsets * (width >> 1)) === width

const checkPadding = (type: Type, data: Buffer, start: number, from: number, to: number): void => {
  for (let at = from; at < to; at++) if (data[at] !== 0) notNormal(type, start, "has padding that is not zero")
}
