import { createHash } from "node:crypto"
import querystring from "node:querystring"
import { type Html, html } from "../core/html.ts"
import { withLineFeeds } from "./typed.ts"

/**
 * What a field held when the user was shown it. A form posts this back, and it tells what the user changed and what
 * someone else has changed since. It is made only from what is on the page, so it gives nothing away.
 */
export interface Seen {
  readonly digest: string
  /** A pick-many's ticks, with a digest each. */
  readonly ticks: ReadonlySet<string> | undefined
}

type Values = ReadonlyArray<string>

const SEEN = "_seen"

const digestOf = (values: Values): string =>
  createHash("sha256")
    .update([...new Set(values.map(withLineFeeds))].sort().join("\0"))
    .digest("base64url")
    .slice(0, 16)

export const seenOf = (values: Values, isPickMany = false): Seen => ({
  digest: digestOf(values),
  // An empty value has no box, so it cannot be unticked.
  ticks: isPickMany ? new Set(values.filter((value) => value !== "").map((value) => digestOf([value]))) : undefined
})

/** Whether these are the values that were seen, however a browser spells their line ends. */
export const isAsSeen = ({ digest }: Seen, values: Values): boolean => digest === digestOf(values)

/** What is stored now, with the boxes that the user ticked, and without those that they unticked. */
export const mergeTicks = (ticks: ReadonlySet<string>, posted: Values, stored: Values): Values => {
  const [postedSet, storedSet] = [new Set(posted.map(withLineFeeds)), new Set(stored.map(withLineFeeds))]
  const wasTicked = (value: string) => ticks.has(digestOf([value]))
  return [
    ...stored.filter((value) => postedSet.has(withLineFeeds(value)) || !wasTicked(value)),
    ...posted.filter((value) => !storedSet.has(withLineFeeds(value)) && !wasTicked(value))
  ]
}

/** `isChanged` tells the page's script that the field holds typing which has not been saved. */
export const seenInput = (name: string, { digest, ticks }: Seen, isChanged = false): Html => {
  const value = `${digest}.${ticks ? `~${[...ticks].join("~")}` : ""}.${encodeURIComponent(name)}`
  return html`<input type="hidden" name=${SEEN} value=${value} data-field=${name} ${isChanged && "data-changed"}>`
}

/** By field name. A script that has not fetched the form posts none. */
export const readSeen = (body: URLSearchParams): ReadonlyMap<string, Seen> =>
  new Map(
    body.getAll(SEEN).map((value) => {
      const [digest = "", ticks = "", ...name] = value.split(".")
      return [
        querystring.unescape(name.join(".")),
        { digest, ticks: ticks.startsWith("~") ? new Set(ticks.slice(1).split("~")) : undefined }
      ]
    })
  )
