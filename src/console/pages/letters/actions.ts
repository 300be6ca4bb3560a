import * as Effect from "effect/Effect"
import type { LiveIndex } from "../../../deadletter/live-index.ts"
import type { Letter } from "../../../deadletter/mirror.ts"
import type { RedisError } from "../../../redis/connection.ts"
import * as Page from "../../core/page.ts"
import { type Reply, redirect } from "../../core/reply.ts"
import { CurrentVisit } from "../../core/request.ts"
import { counted, figure } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { confirmation } from "./confirmation.ts"
import { findIndexed, type LetterPage } from "./indexes.ts"
import {
  addressOf,
  findLetters,
  findLookalikes,
  idOf,
  isOwnSerial,
  type Listing,
  match,
  positive,
  readListing
} from "./listing.ts"

const DONE = { replay: "Replayed", drop: "Dropped" }
const RESTARTED = "The console has restarted since that page was shown"
const NOTHING = "Nothing was changed this time"
const GROWN = "More dead letters have this reason than that page showed. Nothing was changed yet."
const TWINS =
  `${RESTARTED}, and dead letters with the same bytes have come or gone. ` +
  "If you have pressed the button before, these are not the ones that you chose."

interface Choice {
  readonly letters: ReadonlyArray<Letter>
  /** The fields that choose them again. */
  readonly fields: ReadonlyArray<readonly [name: string, value: string]>
  /** False if some may be twins of those that the user saw. */
  readonly isSure: boolean
}

/** By a row's own button, or by ticks. */
const chooseByIds = (index: LiveIndex, ids: ReadonlyArray<string>): Effect.Effect<Choice, RedisError> =>
  Effect.gen(function* () {
    const known = yield* index.look
    const view = known.isCurrent || findLetters(known, ids).length === ids.length ? known : yield* index.lookFully
    const [sure, alike] = [findLetters(view, ids), findLookalikes(view, ids)]
    const isSure = sure.length === alike.length
    const letters = isSure ? sure : alike
    return { letters, isSure, fields: letters.map((letter) => ["letter", idOf(letter)]) }
  })

/** All of a group and a search, up to a serial. Nothing if the serial is not this console's. */
const chooseWhole = (
  index: LiveIndex,
  whole: Listing & { seen: number }
): Effect.Effect<Choice | undefined, RedisError> =>
  Effect.map(index.look, (view) => {
    if (!isOwnSerial(view, whole.seen)) return undefined
    const fields = Object.entries({ through: String(whole.seen), group: whole.group ?? "" })
    return { letters: match(view, whole).letters, isSure: true, fields }
  })

const action = (fate: keyof typeof DONE): LetterPage =>
  Page.post(`/dead-letters/:queue/${fate}`, ({ params, query, body }) =>
    Effect.gen(function* () {
      const { index } = yield* findIndexed(params.queue)
      const listing = readListing(params.queue, query)
      const refuse = (message: string): Reply => redirect(addressOf(listing), { message, tone: "bad" })
      const [seen, group] = [positive(body.get("through")), body.get("group") || undefined]
      const ids = [...new Set(body.getAll(body.has("only") ? "only" : "letter"))]
      if (seen === undefined && ids.length === 0) return refuse(`Tick the dead letters to ${fate} first.`)

      const choice = yield* seen === undefined
        ? chooseByIds(index, ids)
        : chooseWhole(index, { ...listing, group, seen })
      if (choice === undefined) return refuse(`${RESTARTED}. ${NOTHING}: look again.`)
      const { letters, fields, isSure } = choice

      // A group can grow by old dead letters, when a new twin changes the reason that they share.
      const confirmed = positive(body.get("confirmed")) ?? 0
      const needsConsent = fate === "drop" || body.has("confirmed")
      if (!isSure || (needsConsent && letters.length > confirmed)) {
        const warning = !isSure ? TWINS : confirmed > 0 ? GROWN : undefined
        return confirmation(yield* CurrentVisit, listing, { fate, letters, fields, warning })
      }

      const taken = yield* Effect.either(index.take(letters, fate))
      if (taken._tag === "Left") {
        const { count } = taken.left
        const before = count > 0 ? `${DONE[fate]} ${counted(count, "dead letter")} for certain. ` : ""
        return refuse(`${before}${describeRedisError(taken.left)} Look at what is left before you try again.`)
      }
      const gone = Math.max(ids.length, confirmed, letters.length) - taken.right
      if (taken.right === 0) {
        return refuse(`${NOTHING}: ${gone === 1 ? "that dead letter is" : "those dead letters are"} already gone.`)
      }
      const rest = gone > 0 ? ` ${figure(gone)} ${gone === 1 ? "was" : "were"} already gone.` : ""
      // The list that they came from is empty now.
      const isEmptied = seen !== undefined && group === listing.group
      return redirect(addressOf(isEmptied ? { queue: listing.queue } : listing), {
        message: `${DONE[fate]} ${counted(taken.right, "dead letter")}.${rest}`
      })
    })
  )

export const actionPages: ReadonlyArray<LetterPage> = [action("replay"), action("drop")]
