import * as Either from "effect/Either"

/** A browser posts every line end as CRLF, whatever it was given. */
export const withLineFeeds = (text: string): string => text.replace(/\r\n?/g, "\n")

/** The bytes that typed hex stands for, or what is wrong with it. White space, `0x` and `\x` may stand between them. */
export const readHex = (text: string): Either.Either<Buffer, string> => {
  const digits = text.replace(/(^|\s)0x|\\x|\s/gi, "")
  const stray = /[^\da-f]/iu.exec(digits)?.[0]
  if (stray !== undefined) return Either.left(`${JSON.stringify(stray)} is not a hex digit. Use 0-9 and a-f.`)
  if (digits.length % 2 === 1)
    return Either.left(`Hex takes two digits a byte, and this has an odd number: ${digits.length}.`)
  return Either.right(Buffer.from(digits, "hex"))
}
