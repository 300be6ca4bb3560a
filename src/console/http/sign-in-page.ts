import { attributes, type Html, html } from "../core/html.ts"
import { page, type Reply } from "../core/reply.ts"
import { CSRF_FIELD } from "../core/request.ts"
import { hiddenInput, notice, type Tone } from "../view/parts.ts"

export const SIGN_IN_PATH = "/sign-in"
export const SIGN_OUT_PATH = "/sign-out"

interface SignInForm {
  /** How one gets in: by password, by a link that the console can print again, or by the link of its start. */
  readonly way: "password" | "new link" | "first link"
  readonly csrfToken: string
  /** Where to go afterwards. */
  readonly next: string
  readonly name: string
}

/** What became of the last try. */
export interface Outcome {
  readonly status: number
  readonly tone: Tone
  readonly text: string
}

export const signInPage = (form: SignInForm, outcome?: Outcome): Reply =>
  page(
    { title: "Sign in", status: outcome?.status ?? 200 },
    html`${outcome && notice(outcome.tone, outcome.text)}<form method="post" action=${SIGN_IN_PATH} class="fields">
      ${hiddenInput(CSRF_FIELD, form.csrfToken)}
      ${hiddenInput("next", form.next)}
      ${form.way === "password" ? passwordFields(form.name) : linkAdvice(form.way === "new link")}</form>`
  )

const passwordFields = (name: string): Html =>
  html`<div class="field"><label class="label" for="user">User</label>
      <input type="text" id="user" name="user" value=${name} autocomplete="username" autocapitalize="none"
        spellcheck="false" required${attributes({ autofocus: name === "" })}></div>
    <div class="field"><label class="label" for="password">Password</label>
      <input type="password" id="password" name="password" autocomplete="current-password"
        required${attributes({ autofocus: name !== "" })}></div>
    <div class="buttons"><button class="primary">Sign in</button></div>`

const linkAdvice = (canPrint: boolean): Html =>
  html`<p>Open the one-time link that the console printed in its terminal.</p>
    <p class="muted">To sign in with a password instead, set <code>console.password</code>.</p>
    ${
      canPrint
        ? html`<div class="buttons"><button class="primary">Print a link there</button></div>`
        : html`<p class="muted">For a new link, start the console again.</p>`
    }`
