import { createHmac, timingSafeEqual } from "node:crypto"
import * as Config from "effect/Config"
import * as ConfigError from "effect/ConfigError"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { checkCount, checkNames } from "../options.ts"
import { SCHEMES } from "./schemes.ts"
import { type Explainer, ExplainerId, type Request } from "./verifier.ts"

/** `undefined` is admitted for the sake of `process.env`, and keeps the intake from starting. */
type Secret = string | Redacted.Redacted | undefined

type Secrets = Secret | Config.Config<Secret | ReadonlyArray<Secret>>

/** What `Verify.hmac` takes. */
export interface HmacOptions {
  /** Which headers carry the signature, and what is signed. */
  readonly scheme: "stripe" | "github" | "standard-webhooks"
  /** As the sender shows it, or several while you rotate them. Only the intake reads it, as it starts. */
  readonly secret: Secrets | ReadonlyArray<Secrets>
  /** How far a signature's time may be from now, either way. Default: 300. GitHub's scheme has no time. */
  readonly toleranceSeconds?: number
}

/** A verifier of HMAC-SHA256 signatures, for a handler's `verify`. It throws if a secret is missing or empty. */
export const hmac = (options: HmacOptions): ((request: Request) => boolean) => {
  checkOptions(options)
  const { secret, toleranceSeconds = 300 } = options
  const scheme = SCHEMES[options.scheme]
  // Not read yet: workers, migrations and tests load the handler too, and need no secret.
  let keys: ReadonlyArray<Buffer> | undefined
  const readKeys = () => (keys ??= readSecrets(secret).map(scheme.toKey))

  const whyRefused = ({ body, headers }: Request): string | undefined => {
    const keys = readKeys()
    const signed = scheme.read(headers)
    if (signed === undefined || signed.signatures.length === 0) return `No signature was found. Send ${scheme.expected}`
    const isSignedWith = (key: Buffer) => {
      // Node reads a header's bytes as Latin-1.
      const expected = createHmac("sha256", key).update(signed.prefix, "latin1").update(body).digest(scheme.encoding)
      return signed.signatures.some((signature) => isSame(signature, expected))
    }
    if (!keys.some(isSignedWith))
      return "The signature does not match. Check the secret, and that nothing alters the body"
    if (signed.time === undefined || Math.abs(Date.now() / 1000 - signed.time) <= toleranceSeconds) return undefined
    return `The signature's time is more than ${toleranceSeconds} s from now. Sign it again, or check the clocks`
  }
  const explainer: Explainer = { checkSecrets: readKeys, whyRefused }
  // A plain boolean, since a Promise or an Effect would be truthy in a verifier that builds on this one.
  return Object.assign((request: Request) => whyRefused(request) === undefined, { [ExplainerId]: explainer })
}

const checkOptions = (options: HmacOptions): void => {
  checkNames("Verify.hmac", options ?? {}, ["scheme", "secret", "toleranceSeconds"])
  if (!Object.hasOwn(SCHEMES, options?.scheme)) {
    throw new TypeError(`\`scheme\` in Verify.hmac must be one of "${Object.keys(SCHEMES).join('", "')}"`)
  }
  checkCount("toleranceSeconds", options.toleranceSeconds, 1)
  if (options.scheme === "github" && options.toleranceSeconds !== undefined) {
    throw new TypeError("GitHub signs no time, so `toleranceSeconds` cannot hold. Use `dedupe` against replays")
  }
}

/** In constant time. The length of a signature is no secret. */
const isSame = (given: string, expected: string): boolean => {
  const bytes = Buffer.from(given)
  return bytes.length === expected.length && timingSafeEqual(bytes, Buffer.from(expected))
}

/** One or more, and none blank. No message shows a value. */
const readSecrets = (secret: unknown): ReadonlyArray<string> => {
  if (Array.isArray(secret) && secret.length > 0) return secret.flatMap(readSecrets)
  if (Redacted.isRedacted(secret)) return readSecrets(Redacted.value(secret))
  if (Config.isConfig(secret)) return readSecrets(Either.getOrThrowWith(Effect.runSync(Effect.either(secret)), unread))
  if (typeof secret === "string" && secret.trim() !== "") return [secret]
  throw new Error("a secret is missing or empty. Give `secret` the text that the sender shows")
}

const unread = (error: ConfigError.ConfigError): Error => {
  if (ConfigError.isAnd(error) || ConfigError.isOr(error)) return unread(error.left)
  const problem = ConfigError.isMissingData(error) ? "is not set" : "is not valid"
  return new Error(`the variable ${error.path.join("_")} ${problem}. Set it to the secret that the sender shows`)
}
