import { isUtf8 } from "node:buffer"
import type { IncomingMessage } from "node:http"
import { finished } from "node:stream"
import * as Effect from "effect/Effect"
import { PageError } from "../core/reply.ts"

/** Each field costs far more memory than the two bytes that can make one. */
const MAX_FIELDS = 100_000

const notUtf8 = (): PageError =>
  new PageError({ status: 400, message: "The request holds text that is not UTF-8. Nothing was changed." })

const tooLarge = (limit: string): PageError =>
  new PageError({ status: 413, message: `The request is over the limit of ${limit}. Nothing was changed.` })

/** Reads a query or a form. `URLSearchParams` alone would put U+FFFD in place of bytes that are not UTF-8. */
export const parseFields = (text: string): Effect.Effect<URLSearchParams, PageError> => {
  const pairs = text.split("&", MAX_FIELDS + 1)
  if (pairs.length > MAX_FIELDS) return tooLarge(`${MAX_FIELDS.toLocaleString("en")} fields`)
  return Effect.try({ try: () => new URLSearchParams(pairs.filter(Boolean).map(decodePair)), catch: notUtf8 })
}

const decodePair = (pair: string): [string, string] => {
  const at = pair.includes("=") ? pair.indexOf("=") : pair.length
  return [decode(pair.slice(0, at)), decode(pair.slice(at + 1))]
}

// A "%" that starts no escape stands for itself, as in an address typed by hand.
const decode = (text: string): string =>
  decodeURIComponent(text.replaceAll("+", " ").replace(/%(?![\da-f]{2})/gi, "%25"))

/** The posted form. A request with no body is an empty form, whatever its type. */
export const readForm = (request: IncomingMessage, maxBytes: number): Effect.Effect<URLSearchParams, PageError> =>
  Effect.flatMap(readBody(request, maxBytes), (body) => {
    const { "content-type": type = "", "content-encoding": encoding = "identity" } = request.headers
    const isForm = /^application\/x-www-form-urlencoded\s*(;\s*charset="?utf-?8"?\s*)?$/i.test(type)
    if (body.length > 0 && (!isForm || encoding !== "identity")) {
      const message = "The console takes only forms sent as application/x-www-form-urlencoded, in UTF-8."
      return new PageError({ status: 415, message })
    }
    return isUtf8(body) ? parseFields(body.toString()) : notUtf8()
  })

/** Past the limit, the rest is read and dropped: closing the connection would hide our answer from a browser. */
const readBody = (request: IncomingMessage, maxBytes: number): Effect.Effect<Buffer, PageError> =>
  Effect.async((resume) => {
    const refuse = (): void => resume(tooLarge(`${maxBytes.toLocaleString("en")} bytes`))
    if (Number(request.headers["content-length"]) > maxBytes) return refuse()
    const chunks: Array<Buffer> = []
    let bytes = 0
    const onEnd = (): void => resume(Effect.succeed(Buffer.concat(chunks.splice(0))))
    const onData = (chunk: Buffer): void => {
      bytes += chunk.length
      chunks.push(chunk)
      if (bytes <= maxBytes) return
      chunks.length = 0
      request.off("data", onData).off("end", onEnd)
      refuse()
    }
    request.on("data", onData).on("end", onEnd)
    finished(request, (error) => {
      if (error) resume(new PageError({ status: 400, message: "The request was cut off. Nothing was changed." }))
    })
  })
