import { createHash, createHmac, randomBytes, timingSafeEqual } from "node:crypto"

export const randomToken = (): string => randomBytes(24).toString("base64url")

const digest = (text: string): Buffer => createHash("sha256").update(text).digest()

/** Takes as long wherever the texts differ. */
export const isSameSecret = (given: string, wanted: string): boolean => timingSafeEqual(digest(given), digest(wanted))

/** A signature of the parts. The first names the purpose, so that one kind of token never passes for another. */
export type Sign = (purpose: string, ...parts: ReadonlyArray<string>) => string

export const makeSign =
  (secret: string): Sign =>
  (...parts) =>
    createHmac("sha256", secret).update(JSON.stringify(parts)).digest("base64url")

/** A value as a cookie's text: readable by its holder, but not changeable. */
export const seal = (value: unknown, signatureOf: (payload: string) => string): string => {
  const payload = Buffer.from(JSON.stringify(value)).toString("base64url")
  return `${payload}.${signatureOf(payload)}`
}

/** The value that `seal` was given, if the signature is right. */
export const unseal = <A>(text: string | undefined, signatureOf: (payload: string) => string): A | undefined => {
  const [payload = "", ...signature] = text?.split(".") ?? []
  if (!isSameSecret(signature.join("."), signatureOf(payload))) return undefined
  return JSON.parse(Buffer.from(payload, "base64url").toString())
}
