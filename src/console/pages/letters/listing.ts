import { type Group, groupLetters } from "../../../deadletter/group.ts"
import type { View } from "../../../deadletter/live-index.ts"
import type { Letter, Summary } from "../../../deadletter/mirror.ts"
import { idOf as hashOf } from "../../../deadletter/pattern.ts"
import { goesBy } from "../../../deadletter/reason.ts"
import { escapeUnit } from "../../../terminal/escape.ts"
import { path, withQuery } from "../../core/path.ts"

/** Which dead letters a list shows. It travels in the query of every page below the list, for the way back. */
export interface Listing {
  readonly queue: string
  readonly group?: string | undefined
  readonly search?: string | undefined
  readonly page?: number | undefined
  /** The last serial when the user looked. Later dead letters are left out. */
  readonly seen?: number | undefined
}

export const positive = (text: string | null): number | undefined =>
  text !== null && /^[1-9]\d{0,15}$/.test(text) ? Number(text) : undefined

export const readListing = (queue: string, query: URLSearchParams): Listing => ({
  queue,
  group: query.get("group") || undefined,
  search: query.get("q")?.trim().slice(0, 500) || undefined,
  page: positive(query.get("page")),
  seen: positive(query.get("seen"))
})

/** The list's address, or that of a page below it. */
export const addressOf = (listing: Listing, below = "", more: Readonly<Record<string, string>> = {}): string => {
  const { queue, group, search, page, seen } = listing
  return withQuery(path`/dead-letters/${queue}` + below, { group, q: search, page, seen, ...more })
}

export const crumbsOf = (listing: Listing): ReadonlyArray<{ readonly label: string; readonly href: string }> => [
  { label: "Dead letters", href: "/dead-letters" },
  { label: listing.queue, href: addressOf(listing) }
]

/** Changes when one of the dead letters with these bytes comes or goes. */
const stateOf = ({ copies, time }: Summary): string => hashOf([copies, time])

/** Names one entry of the list, so that a second click cannot take its identical twin. */
export const idOf = ({ summary, serial }: Letter): string => `${summary.digest}-${serial}-${stateOf(summary)}`

const digestOf = (id: string): string => id.slice(0, 40)

/** A serial from before a restart, or from another console, says nothing about what its user saw. */
export const isOwnSerial = (view: View, serial: number): boolean =>
  serial >= view.firstSerial && serial <= view.lastSerial

const serialOf = (id: string): number => Number(id.split("-")[1])

/** Gives each id one dead letter with its bytes, if one fits it. Oldest first. */
const pairUp = (
  view: View,
  ids: ReadonlyArray<string>,
  fits: (id: string, letter: Letter) => boolean
): Array<Letter> => {
  const unpaired = new Map<string, Array<string>>()
  for (const id of new Set(ids)) unpaired.set(digestOf(id), [...(unpaired.get(digestOf(id)) ?? []), id])
  return view.letters.filter((letter) => {
    const twins = unpaired.get(letter.summary.digest)
    const index = twins?.findIndex((id) => fits(id, letter)) ?? -1
    if (index >= 0) twins?.splice(index, 1)
    return index >= 0
  })
}

/**
 * The dead letters that are surely those of these ids. Where the serial is another console's, any twin will do, as long
 * as none has come or gone since.
 */
export const findLetters = (view: View, ids: ReadonlyArray<string>): Array<Letter> =>
  pairUp(view, ids, (id, { serial, summary }) =>
    isOwnSerial(view, serialOf(id)) ? serialOf(id) === serial : id.endsWith(`-${stateOf(summary)}`)
  )

/** Also those that may be a twin of the one that was meant. They can be shown, but not taken unseen. */
export const findLookalikes = (view: View, ids: ReadonlyArray<string>): Array<Letter> =>
  pairUp(view, ids, (id, { serial }) => serialOf(id) === serial || !isOwnSerial(view, serialOf(id)))

export type GroupCount = Group<Letter>

export interface Matches {
  /** In the chosen group, oldest first. */
  readonly letters: ReadonlyArray<Letter>
  /** Of all that match the search, the largest first. */
  readonly groups: ReadonlyArray<GroupCount>
  /** How many match, but came after `seen`. */
  readonly newer: number
  /** How many did not match the search, as far as the index holds their payloads. */
  readonly cut: number
}

/** Many producers write JSON in ASCII, with "é" as `\u00e9`. */
const asInJson = (text: string): string =>
  JSON.stringify(text)
    .slice(1, -1)
    .replace(/[^ -~]/g, escapeUnit)

export const match = (view: View, { group, search = "", seen = view.lastSerial }: Listing): Matches => {
  const plain = search.toLowerCase()
  const escaped = [...new Set([search, plain].map((it) => asInJson(it).toLowerCase()))].filter((it) => it !== plain)
  const letters: Array<Letter> = []
  const found: Array<Letter> = []
  let [newer, cut] = [0, 0]
  for (const letter of view.letters) {
    const { pattern, message, text, reasonText, isCut } = letter.summary
    const isInGroup = group === undefined || goesBy(group, pattern, message)
    if (plain !== "" && !text.includes(plain) && !reasonText.includes(plain)) {
      if (escaped.length === 0 || !escaped.some((it) => text.includes(it))) {
        if (isCut && isInGroup) cut += 1
        continue
      }
    }
    if (letter.serial > seen) {
      if (isInGroup) newer += 1
      continue
    }
    if (isInGroup) letters.push(letter)
    found.push(letter)
  }
  return { letters, groups: groupLetters(found), newer, cut }
}
