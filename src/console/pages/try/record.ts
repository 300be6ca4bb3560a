import * as Either from "effect/Either"
import { readHex } from "../../form/typed.ts"

/** The bytes that the typed text stands for, or what is wrong with it. */
export const toRecord = (text: string, format: "text" | "hex"): Either.Either<Buffer, string> => {
  if (format === "hex") return readHex(text)
  // As with `millrace try -`, the end of a single line is no part of the record.
  return Either.right(Buffer.from(/^[^\n]+\n+$/.test(text) ? text.replaceAll("\n", "") : text))
}
