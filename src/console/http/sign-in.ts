import * as Effect from "effect/Effect"
import { type Reply, redirect } from "../core/reply.ts"
import { ADMIN, CSRF_FIELD } from "../core/request.ts"
import type { Account, Accounts } from "./accounts.ts"
import { networkOf } from "./address.ts"
import type { Jar } from "./jar.ts"
import type { Link } from "./link.ts"
import type { Sessions } from "./sessions.ts"
import { type Outcome, signInPage } from "./sign-in-page.ts"
import { isSameSecret, randomToken, type Sign, seal, unseal } from "./signer.ts"
import { type Limit, makeThrottle } from "./throttle.ts"

/** A request from someone who may not be signed in. */
export interface Caller {
  readonly jar: Jar
  readonly address: string
  readonly nowMs: number
}

export interface SignIn {
  /** `fields` may give `next` and `user`. */
  readonly show: (caller: Caller, fields: URLSearchParams, outcome?: Outcome) => Reply
  readonly submit: (caller: Caller, form: URLSearchParams) => Effect.Effect<Reply>
  /** Undefined if the token is wrong or spent. */
  readonly followLink: (caller: Caller, token: string, next: string) => Effect.Effect<Reply | undefined>
}

const KNOWN_MS = 90 * 24 * 3600 * 1000
const MAX_WAITING_CHECKS = 64

/** `next`, if it is a path of this console. Browsers take "//host" and "/\host" for other sites, and skip tabs. */
export const localPath = (next: string | null): string =>
  next !== null && /^\/(?![/\\])[!-~]{0,4000}$/.test(next) ? next : "/"

/** Tells one browser from another, before it has signed in and after. */
export const browserOf = (jar: Jar): string => {
  const nonce = jar.get("form") || randomToken()
  if (nonce !== jar.get("form")) jar.set("form", nonce)
  return nonce
}

/** `link` is given if no password is configured. */
export const makeSignIn = (sign: Sign, accounts: Accounts, sessions: Sessions, link: Link | undefined): SignIn => {
  const throttle = makeThrottle()
  const way = link === undefined ? "password" : link.print === undefined ? "first link" : "new link"
  const knownAs = (name: string) => (payload: string) =>
    sign("known", name, accounts.find(name)?.credential ?? "", payload)
  let waitingChecks = 0

  const show: SignIn["show"] = ({ jar }, fields, outcome) => {
    const [next, name] = [localPath(fields.get("next")), fields.get("user") ?? ""]
    return signInPage({ way, csrfToken: sign("form", browserOf(jar)), next, name }, outcome)
  }

  const admit = ({ jar, address, nowMs }: Caller, account: Account, next: string): Effect.Effect<Reply> => {
    sessions.resume(jar, nowMs)?.end()
    sessions.start(jar, account, nowMs)
    if (link === undefined) jar.set("known", seal(randomToken(), knownAs(account.user.name)), KNOWN_MS)
    return Effect.as(Effect.logInfo(`${account.user.name} signed in from ${address}`), redirect(next))
  }

  const submit: SignIn["submit"] = Effect.fnUntraced(function* (caller, form) {
    const { jar, address, nowMs } = caller
    const refuse = (status: number, text: string): Reply => show(caller, form, { status, tone: "bad", text })
    const nonce = jar.get("form")
    if (!nonce || !isSameSecret(form.get(CSRF_FIELD) ?? "", sign("form", nonce))) {
      return refuse(403, "The form was out of date, or this browser refuses cookies. Try again.")
    }
    const name = (form.get("user") ?? "").trim()
    // An unknown name may be a password, typed in the wrong field.
    const who = `${accounts.find(name) === undefined ? "an unknown user" : name} from ${address}`
    const browser = unseal<string>(jar.get("known"), knownAs(name))
    const limits = limitsOf(browser, networkOf(address), sign("name", name))
    // Counted before the check, so that guesses made at once count too.
    const waitMs = browser === undefined && waitingChecks >= MAX_WAITING_CHECKS ? 5000 : throttle.take(limits, nowMs)
    if (waitMs > 0) {
      yield* Effect.logWarning(`Refused a sign-in as ${who}: too many tries`)
      return refuse(429, `Too many tries. Wait ${Math.ceil(waitMs / 1000)} s, then try again.`)
    }
    if (link !== undefined) {
      if (link.print === undefined) return refuse(401, "This console has no password.")
      yield* link.print
      return show(caller, form, { status: 200, tone: "good", text: "A link is now in the console's terminal." })
    }
    waitingChecks++
    const check = accounts.verify(name, form.get("password") ?? "")
    const account = yield* Effect.ensuring(
      check,
      Effect.sync(() => waitingChecks--)
    )
    if (account === undefined) {
      yield* Effect.logWarning(`Failed sign-in as ${who}`)
      return refuse(401, "Wrong user or password.")
    }
    throttle.refund(limits)
    return yield* admit(caller, account, localPath(form.get("next")))
  })

  const followLink: SignIn["followLink"] = (caller, token, next) => {
    const admin = accounts.find(ADMIN)
    return admin !== undefined && link?.spend(token)
      ? admit(caller, admin, next)
      : Effect.as(Effect.logWarning(`Failed sign-in with a wrong or spent link from ${caller.address}`), undefined)
  }

  return { show, submit, followLink }
}

/**
 * A browser in which the user has signed in before has an allowance of its own, which nobody else can use up. Others
 * are limited by address and name together, by address, and by name, whose limit one address alone cannot reach.
 */
const limitsOf = (browser: string | undefined, network: string, name: string): ReadonlyArray<Limit> =>
  browser === undefined
    ? [
        { key: `pair ${network} ${name}`, burst: 5, everyMs: 60_000 },
        { key: `network ${network}`, burst: 30, everyMs: 10_000 },
        { key: `name ${name}`, burst: 50, everyMs: 10_000 }
      ]
    : [{ key: `browser ${browser}`, burst: 5, everyMs: 60_000 }]
