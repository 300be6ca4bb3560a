import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { DeadLetter } from "../../../deadletter/read.ts"
import { type Content, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { page, type Reply, redirect } from "../../core/reply.ts"
import { CSRF_FIELD, CurrentVisit, type Visit } from "../../core/request.ts"
import { card, csrfInput, figure, notice } from "../../view/parts.ts"
import { recordEditor } from "../record/editor.ts"
import type { Problem } from "../record/raw.ts"
import { findIndexed, type IndexedQueue, type LetterPage } from "./indexes.ts"
import { gonePage, openLetter, tabs, twinsNotice } from "./letter.ts"
import { addressOf, crumbsOf, digestOf, type Listing, readListing } from "./listing.ts"
import { reasonCard } from "./reason-view.ts"

const PATTERN = "/dead-letters/:queue/letters/:id/edit"
const ANYWAY = "_anyway"
const TITLE = "Edit and replay"
const MODE_LABELS = { form: "Form", raw: "Raw" }
const GONE_TEXT =
  "This dead letter is gone, so nothing was queued now. If you have pressed the button before, that may have queued " +
  "your edit. Your input is kept below."

/** Why a posted form is shown again. */
interface Setback {
  readonly status: number
  readonly text: string
  readonly problem?: Problem
  readonly canForce?: boolean
}

const GONE: Setback = { status: 409, text: GONE_TEXT }

const redisFailed = ({ message }: Problem): Setback => ({
  status: 503,
  text: `Redis failed: ${message.replace(/\.$/, "")}. Your input is kept, and it is safe to try again.`
})

/** A dead letter's editor, and the page around it. */
const editing = (visit: Visit, { queue, handler }: IndexedQueue, id: string, { bytes, reason }: DeadLetter) => {
  const listing = readListing(queue.name, visit.query)
  const mode = (["form", "raw"] as const).find((it) => it === visit.query.get("mode"))
  const editor = recordEditor(bytes, handler.payload, { ...(mode && { mode }), ...(reason && { failing: reason }) })
  const addressIn = (mode: string): string => addressOf(listing, `/letters/${encodeURIComponent(id)}/edit`, { mode })
  const show = (above: Content, setback?: Setback): Reply =>
    page({ title: TITLE, crumbs: crumbsOf(listing), status: setback?.status ?? 200 }, [
      setback && notice("bad", setback.text),
      above,
      reasonCard(reason),
      card(
        "Record",
        html`<form method="post" action=${addressIn(editor.mode)} class="fields pad" novalidate>${csrfInput(visit)}
          ${setback ? editor.fields(visit.body, setback.problem) : editor.fields()}
          <div class="buttons">${
            !visit.user.readOnly && [
              html`<button class="primary">Save and replay</button>`,
              setback?.canForce && html`<button name=${ANYWAY} value="true">Replay anyway</button>`
            ]
          }<a class="button" href=${addressOf(listing)}>Cancel</a></div></form>`,
        editor.modes.length > 1 && tabs("Edit as", editor.modes, editor.mode, MODE_LABELS, addressIn)
      )
    ])
  return { read: () => editor.read(visit.body), show }
}

/** What a worker would hold against these bytes before its handler runs. */
const check = ({ queue, bound }: IndexedQueue, bytes: Buffer): Effect.Effect<Problem | undefined> => {
  if (bytes.length > queue.maxRecordBytes) {
    return Effect.succeed({ message: `the record is larger than max_record_bytes, ${figure(queue.maxRecordBytes)}` })
  }
  return bound.pipe(
    Effect.flatMap(({ decode, context }) => Effect.provide(decode(bytes), context)),
    Effect.timeoutFail({ duration: "10 seconds", onTimeout: () => ({ message: "decoding took over 10 seconds" }) }),
    Effect.match({ onFailure: (problem): Problem => problem, onSuccess: () => undefined })
  )
}

/** Without the dead letter's bytes there is no form to fill, so the input stands as it was posted. */
const inputPage = (listing: Listing, posted: URLSearchParams, { status, text }: Setback): Reply =>
  page({ title: TITLE, crumbs: crumbsOf(listing), status }, [
    notice("bad", text),
    card(
      "Your input",
      html`<dl class="facts pad">${[...posted]
        .filter(([name]) => name !== CSRF_FIELD && name !== ANYWAY)
        .map(([name, value]) => html`<dt>${name}</dt><dd><pre class="code">${value}</pre></dd>`)}</dl>`
    )
  ])

const formPage: LetterPage = Page.get(PATTERN, ({ params, query }) =>
  Effect.gen(function* () {
    const queue = yield* findIndexed(params.queue)
    const opened = yield* openLetter(queue, params.id)
    if (opened === undefined) return gonePage(readListing(params.queue, query))
    queue.drafts.keep(opened)
    return editing(yield* CurrentVisit, queue, params.id, opened).show(twinsNotice(opened.letter))
  })
)

const savePage: LetterPage = Page.post(PATTERN, ({ params, query, body }) =>
  Effect.gen(function* () {
    const queue = yield* findIndexed(params.queue)
    const listing = readListing(params.queue, query)
    const looked = yield* Effect.either(openLetter(queue, params.id))
    const opened = Either.getOrUndefined(looked)
    const original = opened ?? queue.drafts.get(digestOf(params.id))
    if (original === undefined) return inputPage(listing, body, Either.isLeft(looked) ? redisFailed(looked.left) : GONE)

    const form = editing(yield* CurrentVisit, queue, params.id, original)
    const again = (setback: Setback): Reply => form.show(undefined, setback)
    if (Either.isLeft(looked)) return again(redisFailed(looked.left))
    if (opened === undefined) return again(GONE)

    const read = form.read()
    if (Either.isLeft(read)) {
      return again({ status: 422, text: `Nothing was queued: ${read.left.message}`, problem: read.left })
    }
    const problem = body.has(ANYWAY) ? undefined : yield* check(queue, read.right)
    if (problem !== undefined) {
      const text = `Nothing was queued, since the record would fail again: ${problem.message}`
      return again({ status: 422, text, problem, canForce: true })
    }
    return yield* Effect.match(queue.index.take([opened.letter], read.right), {
      onFailure: (error) => again(redisFailed(error)),
      onSuccess: (count) =>
        count === 0 ? again(GONE) : redirect(addressOf(listing), { message: "Replayed 1 dead letter, as edited." })
    })
  })
)

export const editPages: ReadonlyArray<LetterPage> = [formPage, savePage]
