import type { Path } from "../../../record/undecodable.ts"
import { attributes, type Content, type Html, html } from "../../core/html.ts"
import { preview, type Reply } from "../../core/reply.ts"
import type { Visit } from "../../core/request.ts"
import { renderControl } from "../../form/widgets.ts"
import { card, csrfInput, hiddenInput, notice } from "../../view/parts.ts"
import { type Mode, type RecordEditor, typedIn } from "../record/editor.ts"
import type { Problem } from "../record/problem.ts"
import { WHAT_A_TRIAL_DOES } from "../record/trial.ts"
import { type Opened, TRY_BUTTON, tabs, twinsNotice } from "./letter.ts"
import { addressOf, crumbsOf, type Listing } from "./listing.ts"
import { reasonCard } from "./reason-view.ts"

export const ANYWAY_BUTTON = "_anyway"
export const MODE_BUTTON = "_mode"
/** The bytes that the form shows, so that it needs neither Redis nor this console's memory to be shown again. */
export const BASE_FIELD = "_base"

/** Whose editor it is. */
export interface Editing {
  readonly visit: Visit
  readonly listing: Listing
  /** Nothing, if it is gone or Redis is away. */
  readonly opened: Opened | undefined
  /** Where the dead letter is at fault. */
  readonly paths: ReadonlyArray<Path>
  /** The most that `BASE_FIELD` can carry. */
  readonly maxBaseBytes: number
}

/** What the editor holds, and what it has to say. */
export interface Showing {
  readonly base: Buffer
  readonly editor: RecordEditor
  readonly posted?: URLSearchParams
  readonly status?: number
  readonly alerts?: ReadonlyArray<string>
  readonly problems?: ReadonlyArray<Problem>
  readonly trial?: Content
  readonly canForce?: boolean
}

const TITLE = "Edit and replay"
const MODES = ["form", "raw"] as const
const MODE_LABELS = { form: "Form", raw: "Raw" }
const FORM_ID = "record-editor"
const READ_ONLY = "You are signed in as a read-only user, so you can look at this form, but not save or try it."

export const editorPage = (editing: Editing, showing: Showing): Reply => {
  const { visit, listing, opened, paths } = editing
  const { status = 200, alerts = [], trial } = showing
  const reason = opened && reasonCard(opened.reason, paths)
  const form = editorCard(editing, showing)
  return preview({ title: TITLE, crumbs: crumbsOf(listing), status }, [
    alerts.map((text) => notice("bad", text)),
    visit.user.readOnly && notice("warn", READ_ONLY),
    opened && twinsNotice(opened.letter),
    trial ? [html`<div class="record-tried"><div class="trial">${trial}</div>${form}</div>`, reason] : [reason, form]
  ])
}

const addressIn = ({ visit, listing }: Editing, mode: string): string =>
  addressOf(listing, visit.path.slice(visit.path.lastIndexOf("/letters/")), { mode })

/** A dead letter's bytes never change, so all that a browser restores on Back is its user's own typing, and is welcome. */
const editorCard = (editing: Editing, { base, editor, posted, problems, canForce }: Showing): Html => {
  const { visit, listing, maxBaseBytes } = editing
  const { readOnly } = visit.user
  const buttons = [
    html`<button class="primary">Save and replay</button>`,
    html`<button name=${TRY_BUTTON} value="true">Try</button>`,
    canForce && html`<button name=${ANYWAY_BUTTON} value="true">Replay anyway</button>`
  ]
  return card(
    "Record",
    html`<form id=${FORM_ID} method="post" action=${addressIn(editing, editor.mode)} class="pad" novalidate>
      <fieldset class="fields record-fields"${attributes({ disabled: readOnly })}>${csrfInput(visit)}
        ${base.length <= maxBaseBytes && hiddenInput(BASE_FIELD, base.toString("base64url"))}
        ${editor.fields(posted, problems)}
        <div class="buttons">${!readOnly && buttons}<a class="button" href=${addressOf(listing)}>Cancel</a>
          ${!readOnly && html`<p class="help">${WHAT_A_TRIAL_DOES}</p>`}</div></fieldset></form>`,
    editor.hasForm &&
      (readOnly
        ? tabs("Edit as", MODES, editor.mode, MODE_LABELS, (it) => addressIn(editing, it))
        : modeButtons(editor.mode))
  )
}

/** They post the form, so that the typing comes along. Enter in a field presses a form's first button, which must save. */
const modeButtons = (current: Mode): Html =>
  html`<div class="record-modes" role="group" aria-label="Edit as">
    <button form=${FORM_ID} class="hidden-label" tabindex="-1" aria-hidden="true"></button>${MODES.map(
      (mode) =>
        html`<button form=${FORM_ID} name=${MODE_BUTTON} value=${mode} aria-pressed=${String(mode === current)}>${MODE_LABELS[mode]}</button>`
    )}</div>`

/** Without the dead letter's bytes there is no form to fill, so the typing stands as it was posted. */
export const typingPage = (editing: Editing, status: number, alert: string): Reply => {
  const { visit, listing } = editing
  const typed = [...typedIn(visit.body)].map(([name, value]) =>
    renderControl({ name, label: name, widget: "code", values: [value] })
  )
  return preview({ title: TITLE, crumbs: crumbsOf(listing), status }, [
    notice("bad", alert),
    card(
      "Your changes",
      html`<form method="post" action=${addressIn(editing, visit.query.get("mode") ?? "form")} class="fields pad">
        ${csrfInput(visit)}${typed}
        <div class="buttons"><button name=${MODE_BUTTON} value="same">Back to the editor</button></div></form>`
    )
  ])
}
