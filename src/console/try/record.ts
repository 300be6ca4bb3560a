import * as Either from "effect/Either"

/** A browser posts every line end as CRLF, whatever was typed. */
export const withLineFeeds = (text: string): string => text.replace(/\r\n?/g, "\n")

/** The bytes that the typed text stands for, or what is wrong with it. */
export const toRecord = (text: string, format: "text" | "hex"): Either.Either<Buffer, string> => {
  // As with `millrace try -`, the end of a single line is no part of the record.
  if (format === "text") return Either.right(Buffer.from(/^[^\n]+\n+$/.test(text) ? text.replaceAll("\n", "") : text))
  const digits = text.replace(/(^|\s)0x|\\x|\s/gi, "")
  const stray = /[^\da-f]/iu.exec(digits)?.[0]
  if (stray !== undefined)
    return Either.left(`${JSON.stringify(stray)} is not a hex digit. Use 0-9 and a-f, or choose Text.`)
  if (digits.length % 2 === 1) return Either.left(`Hex takes two digits a byte, and this has ${digits.length}.`)
  return Either.right(Buffer.from(digits, "hex"))
}
