import type { IncomingMessage } from "node:http"
import * as Effect from "effect/Effect"
import type { ConsoleConfig } from "../../config/config.ts"
import { html } from "../core/html.ts"
import { makeRecent } from "../core/recent.ts"
import { page, type Reply } from "../core/reply.ts"
import { CSRF_FIELD } from "../core/request.ts"
import { notice } from "../view/parts.ts"
import { type Unsent, unsentForm } from "../view/unsent.ts"
import { readForm } from "./fields.ts"
import { randomToken } from "./signer.ts"

/** The forms that came after their session had ended. Each waits at an address of its own, for the browser that sent it. */
export interface UnsentForms {
  /** Reads the request's form, and gives its address. Undefined if it is none of ours, or cannot be read now. */
  readonly keep: (request: IncomingMessage, browser: string) => Effect.Effect<string | undefined>
  /** The address of the last one that this browser has not come back for. */
  readonly waiting: (browser: string) => string | undefined
  readonly show: (address: string, browser: string, csrfToken: string) => Reply
}

export const UNSENT_PATH = "/unsent/"

// Anyone can post one, so both what is kept and what is being read are bounded.
const MAX_BYTES = 64 * 2 ** 20
const MAX_READING = 4

/** Another site's form must not be offered for sending. Over plain HTTP only `Origin` tells. */
export const isOwnForm = ({ headers: { origin, host } }: IncomingMessage, config: ConsoleConfig): boolean =>
  origin === undefined || origin === `http://${host}` || origin === `https://${host}` || origin === config.url

export const makeUnsentForms = (config: ConsoleConfig): UnsentForms => {
  const forms = makeRecent<Unsent & { readonly browser: string; isShown: boolean }>(MAX_BYTES)
  const reading = Effect.unsafeMakeSemaphore(MAX_READING)
  return {
    keep: (request, browser) =>
      Effect.gen(function* () {
        if (!isOwnForm(request, config)) return undefined
        const fields = yield* Effect.flatten(
          reading.withPermitsIfAvailable(1)(readForm(request, config.maxRequestBytes))
        )
        if (!fields.has(CSRF_FIELD)) return undefined
        const [address, bytes] = [UNSENT_PATH + randomToken(), String(fields).length + 100 * fields.size]
        forms.set(address, { address: ownAddress(request), fields, browser, isShown: false }, bytes)
        return address
      }).pipe(Effect.orElseSucceed(() => undefined)),
    waiting: (browser) =>
      [...forms.keys()].findLast((address) => forms.get(address)?.browser === browser && !forms.get(address)?.isShown),
    show: (address, browser, csrfToken) => {
      const form = forms.get(address)
      if (form?.browser !== browser) {
        const advice = "The console no longer has that form. Go back to it in the browser, and send it again."
        return page({ title: "Not found", status: 404 }, notice("warn", advice))
      }
      form.isShown = true
      return offerAgain(form, csrfToken, 200)
    }
  }
}

/** A browser takes "//host" and "/\host" for other sites. */
export const ownAddress = ({ url = "/" }: IncomingMessage): string => url.replace(/^[/\\]+/, "/")

export const offerAgain = (form: Unsent, csrfToken: string, status: number): Reply => {
  const why = "This form is from a sign-in that has ended, so it was not carried out. Nothing that you typed is lost."
  return page({ title: "Send the form again?", status }, html`${notice("warn", why)}${unsentForm(form, csrfToken)}`)
}
