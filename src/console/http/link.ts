import * as Effect from "effect/Effect"
import { SIGN_IN_PATH } from "./sign-in-page.ts"
import { isSameSecret, randomToken } from "./signer.ts"

/** The one-time link. At most one is unspent, and it lives only in memory. */
export interface Link {
  /** The unspent link, or else a new one. */
  readonly mint: () => string
  /** True once for the right token. */
  readonly spend: (token: string) => boolean
  /** Shows a link to whoever runs the console. */
  readonly print: Effect.Effect<void> | undefined
}

/** Hands the unspent link on from one process to the next. */
export interface Handover {
  readonly token: string | undefined
  readonly onToken: (token: string | undefined) => void
}

export const makeLink = (
  url: string,
  print: ((link: string) => Effect.Effect<void>) | undefined,
  handover: Handover | undefined
): Link => {
  let unspent = handover?.token
  const mint = (): string => {
    unspent ??= randomToken()
    handover?.onToken(unspent)
    return `${url}${SIGN_IN_PATH}?token=${unspent}`
  }
  const spend = (token: string): boolean => {
    if (unspent === undefined || !isSameSecret(token, unspent)) return false
    unspent = undefined
    handover?.onToken(undefined)
    return true
  }
  return { mint, spend, print: print && Effect.suspend(() => print(mint())) }
}
