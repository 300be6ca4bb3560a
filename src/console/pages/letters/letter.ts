import * as Effect from "effect/Effect"
import type { Letter } from "../../../deadletter/mirror.ts"
import { patternOf } from "../../../deadletter/pattern.ts"
import type { DeadLetter } from "../../../deadletter/read.ts"
import type { RedisError } from "../../../redis/connection.ts"
import { attributes, type Content, type Html, html } from "../../core/html.ts"
import * as Page from "../../core/page.ts"
import { download, page, type Reply } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { card, counted, empty, figure, notice, postButton } from "../../view/parts.ts"
import { showPayload, viewsOf } from "../record/view.ts"
import { findIndexed, type IndexedQueue, type LetterPage } from "./indexes.ts"
import { addressOf, crumbsOf, findLetters, idOf, type Listing, readListing } from "./listing.ts"
import { reasonCard } from "./reason-view.ts"

interface Opened extends DeadLetter {
  readonly letter: Letter
}

/** Nothing, if it is gone. */
export const openLetter = ({ index }: IndexedQueue, id: string): Effect.Effect<Opened | undefined, RedisError> =>
  Effect.gen(function* () {
    const view = yield* index.look
    const letter =
      findLetters(view, [id])[0] ?? (view.isCurrent ? undefined : findLetters(yield* index.lookFully, [id])[0])
    const found = letter && (yield* index.read(letter))
    return letter && found && { ...found, letter }
  })

export const gonePage = (listing: Listing): Reply =>
  page(
    { title: "Dead letter", crumbs: crumbsOf(listing), status: 404 },
    card(
      "",
      empty(
        "This dead letter is gone",
        html`It was replayed or dropped. <a href=${addressOf(listing)}>Back to the list</a>`
      )
    )
  )

export const twinsNotice = ({ summary }: Letter): Content =>
  summary.copies > 1 &&
  notice(
    "plain",
    `This is one of ${figure(summary.copies)} dead letters with identical bytes, which share the reason of the latest. ` +
      "Replay, Edit and Drop take only this one."
  )

export const tabs = <Name extends string>(
  label: string,
  names: ReadonlyArray<Name>,
  current: Name,
  labels: Readonly<Record<Name, string>>,
  hrefOf: (name: Name) => string
): Html =>
  html`<nav class="tabs" aria-label=${label}>${names.map(
    (name) =>
      html`<a href=${hrefOf(name)}${attributes({ "aria-current": name === current && "page" })}>${labels[name]}</a>`
  )}</nav>`

const VIEW_LABELS = { json: "JSON", text: "Text", hex: "Hex" }

export const letterPage: LetterPage = Page.get("/dead-letters/:queue/letters/:id", ({ params, query }) =>
  Effect.gen(function* () {
    const visit = yield* CurrentVisit
    const listing = readListing(params.queue, query)
    const opened = yield* openLetter(yield* findIndexed(params.queue), params.id)
    if (opened === undefined) return gonePage(listing)
    const { letter, bytes, reason } = opened
    const only = idOf(letter)
    const here = `/letters/${only}`
    const views = viewsOf(bytes)
    const as = views.find((view) => view === query.get("as")) ?? views[0] ?? "hex"
    const actions = !visit.user.readOnly && [
      postButton(visit, addressOf(listing, "/replay"), "Replay", { look: "primary", fields: { only } }),
      html`<a class="button" href=${addressOf(listing, `${here}/edit`)}>Edit</a>`,
      postButton(visit, addressOf(listing, "/drop"), "Drop…", { look: "danger", fields: { only } })
    ]
    const group = addressOf({ queue: listing.queue, group: patternOf(reason).id })
    return page({ title: "Dead letter", crumbs: crumbsOf(listing), actions }, [
      twinsNotice(letter),
      reasonCard(reason, html`<a href=${group}>All with this reason</a>`),
      card(
        "Payload",
        html`<div class="pad">${showPayload(bytes, { as, ...(reason?.path && { path: reason.path }) })}</div>`,
        html`<div class="letter-buttons">
          <a href=${addressOf({ queue: listing.queue }, `${here}/bytes`)}>Download ${counted(bytes.length, "byte")}</a>
          ${tabs("Show as", views, as, VIEW_LABELS, (view) => addressOf(listing, here, { as: view }))}</div>`
      )
    ])
  })
)

export const bytesPage: LetterPage = Page.get("/dead-letters/:queue/letters/:id/bytes", ({ params }) =>
  Effect.gen(function* () {
    const opened = yield* openLetter(yield* findIndexed(params.queue), params.id)
    if (opened === undefined) return gonePage({ queue: params.queue })
    const name = `dead-letter-${opened.digest.slice(0, 8)}.bin`
    return download({ type: "application/octet-stream", name, body: opened.bytes })
  })
)
