import { isUtf8 } from "node:buffer"
import { Undecodable } from "./undecodable.ts"

/** The text of these bytes, a BOM included, unless they are not UTF-8. */
export const readUtf8 = (bytes: Buffer): string | Undecodable => {
  const text = bytes.toString()
  // Every bad sequence becomes U+FFFD, so only a text that holds one needs a second look.
  if (!text.includes("\ufffd") || isUtf8(bytes)) return text
  const isUtf16 = (bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] === 0xfe && bytes[1] === 0xff)
  return new Undecodable(isUtf16 ? "the record is UTF-16; send it as UTF-8" : "the record is not valid UTF-8")
}

/** The reason given for a string that UTF-8 cannot hold. */
export const loneSurrogate: string = "holds a lone surrogate (half of a character), which UTF-8 cannot represent"
