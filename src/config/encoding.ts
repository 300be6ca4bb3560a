import * as Data from "effect/Data"

/** The input is in an encoding that we do not read, or is cut off inside a character. */
export class UnreadableText extends Data.TaggedError("UnreadableText")<{ readonly message: string }> {}

/** Turns chunks of a text file into UTF-8. Both methods throw `UnreadableText`. */
export interface Transcoder {
  write(chunk: Buffer): Buffer
  end(): Buffer
}

/**
 * Drops a byte-order mark and converts UTF-16. Any other bytes pass untouched, valid UTF-8 or not.
 * The result does not depend on where the chunks are cut.
 */
export const makeTranscoder = (): Transcoder => {
  let encoding: Encoding | undefined
  let held: Buffer = Buffer.alloc(0)

  const convert = (chunk: Buffer, last: boolean): Buffer => {
    let bytes = held.length === 0 ? chunk : Buffer.concat([held, chunk])
    if (encoding === undefined) {
      const signature = detect(bytes, last)
      held = bytes
      if (signature === undefined) return Buffer.alloc(0)
      encoding = signature.encoding
      bytes = bytes.subarray(signature.markBytes)
    }
    if (encoding === "utf-32") throw new UnreadableText({ message: "it is UTF-32. Save it as UTF-8" })
    if (encoding === "bytes") {
      held = Buffer.alloc(0)
      return bytes
    }
    if (last && bytes.length % 2 === 1) {
      throw new UnreadableText({ message: "it starts as UTF-16, but ends in the middle of a character" })
    }
    const units = Buffer.from(bytes.subarray(0, bytes.length - (bytes.length % 2)))
    const text = (encoding === "utf-16be" ? units.swap16() : units).toString("utf16le")
    // The second half of a surrogate pair may be in the next chunk.
    const whole = !last && /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(0, -1) : text
    held = bytes.subarray(whole.length * 2)
    return encodeUtf8(whole)
  }

  return { write: (chunk) => convert(chunk, false), end: () => convert(Buffer.alloc(0), true) }
}

/** A whole file as UTF-8, by the rules of `makeTranscoder`. */
export const toUtf8 = (bytes: Buffer): Buffer => {
  const transcoder = makeTranscoder()
  return Buffer.concat([transcoder.write(bytes), transcoder.end()])
}

type Encoding = "bytes" | "utf-16le" | "utf-16be" | "utf-32"

interface Signature {
  readonly start: ReadonlyArray<number | "ascii">
  readonly encoding: Encoding
  readonly markBytes: number
}

// The first match counts. UTF-16 without a mark is known by two leading ASCII characters, as in `{"` or `[m`.
const signatures: ReadonlyArray<Signature> = [
  { start: [0xef, 0xbb, 0xbf], encoding: "bytes", markBytes: 3 },
  { start: [0xff, 0xfe, 0, 0], encoding: "utf-32", markBytes: 4 },
  { start: [0, 0, 0xfe, 0xff], encoding: "utf-32", markBytes: 4 },
  { start: [0xff, 0xfe], encoding: "utf-16le", markBytes: 2 },
  { start: [0xfe, 0xff], encoding: "utf-16be", markBytes: 2 },
  { start: ["ascii", 0, "ascii", 0], encoding: "utf-16le", markBytes: 0 },
  { start: [0, "ascii", 0, "ascii"], encoding: "utf-16be", markBytes: 0 },
  { start: [], encoding: "bytes", markBytes: 0 }
]

/** Undefined only while more bytes could change the answer, so a short first line from a pipe is not held up. */
const detect = (bytes: Buffer, last: boolean): Signature | undefined => {
  const signature = signatures.find(({ start }) =>
    start.every((expected, index) => {
      const byte = bytes[index]
      if (byte === undefined) return !last
      return expected === "ascii" ? byte >= 0x09 && byte < 0x7f : byte === expected
    })
  )
  return signature !== undefined && signature.start.length <= bytes.length ? signature : undefined
}

/** A lone surrogate stays invalid, as its three-byte form, where `Buffer.from` would hide it behind U+FFFD. */
const encodeUtf8 = (text: string): Buffer => {
  if (text.isWellFormed()) return Buffer.from(text)
  return Buffer.concat(
    text.split(/(\p{Surrogate})/u).map((part, index) => {
      if (index % 2 === 0) return Buffer.from(part)
      const unit = part.charCodeAt(0)
      return Buffer.of(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f))
    })
  )
}
