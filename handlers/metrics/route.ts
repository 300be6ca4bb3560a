import { aggregateEvents, type Content, type Declaration, ignoredEvents, singularEvents } from "./events.ts"
import { InvalidEvent, Unstorable } from "./faults.ts"
import type { Value } from "./gvariant/value.ts"
import { periodStart } from "./time.ts"

type Row = Record<string, unknown>

/** An event's row, but for its channel. */
export interface Routed {
  readonly table: string
  readonly row: Row
  /** It came with a payload, and takes none. */
  readonly warning?: string
}

/** What becomes of an event with a value that its column cannot hold. */
export type OnUnstorable = "throw" | "invalid"

const byUuid = (events: ReadonlyArray<Declaration>) => new Map(events.map((event) => [event[0], event]))
const [singulars, aggregates] = [byUuid(singularEvents), byUuid(aggregateEvents)]

/** Where a singular event goes. `payload` is its `mv`. Undefined, if it is ignored. */
export const routeSingular = (
  event_id: string,
  { os_version, occured_at }: { readonly os_version: string; readonly occured_at: string },
  payload: Value,
  onUnstorable: OnUnstorable
): Routed | undefined => {
  if (ignoredEvents.has(event_id)) return undefined
  const event = singulars.get(event_id)
  const routed = event && attempt(event, () => ({ os_version, occured_at }), payload, onUnstorable)
  if (typeof routed === "object") return routed
  return setAside("singular", { os_version, occured_at, event_id, payload_data: payload.bytes }, routed)
}

/** Where an aggregate event, an `(ayssumv)`, goes. Undefined, if it is ignored. */
export const routeAggregate = (tuple: Value, onUnstorable: OnUnstorable): Routed | undefined => {
  const event_id = uuidOf(tuple)
  if (ignoredEvents.has(event_id)) return undefined
  const [os_version, count] = [tuple.child(1).text, tuple.child(3).number]
  const begin = () => ({ os_version, period_start: periodOf(tuple.child(2).text), count })
  const event = aggregates.get(event_id)
  const routed = event && attempt(event, begin, tuple.child(4), onUnstorable)
  if (typeof routed === "object") return routed
  const row = { os_version, period_start: "1970-01-01", count, event_id, payload_data: tuple.bytes }
  return setAside("aggregate", row, routed)
}

/** An event's first member. */
export const uuidOf = (event: Value): string => {
  const hex = event.child(0).hex
  if (hex.length !== 32) throw new Unstorable(`an event's UUID has ${hex.length / 2} bytes, and not 16`)
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`
}

const periodOf = (text: string): string => {
  const start = periodStart(text)
  if (start !== undefined) return start
  throw new InvalidEvent(
    `its period ${JSON.stringify(text.slice(0, 40))} is neither an ISO date nor a year and a month`
  )
}

const setAside = (kind: "singular" | "aggregate", row: Row, error: string | undefined): Routed =>
  error === undefined
    ? { table: `unknown_${kind}_event_v3`, row }
    : { table: `invalid_${kind}_event_v3`, row: { ...row, error } }

/** The row of a known event, or why it is invalid. `begin` gives the columns that do not come from the payload. */
const attempt = (
  [uuid, table, content]: Declaration,
  begin: () => Row,
  maybe: Value,
  onUnstorable: OnUnstorable
): Routed | string => {
  const payload = maybe.children[0]?.unwrapped
  try {
    const row = begin()
    if (content.types.length > 0) fill(row, content, payload)
    else if (payload !== undefined) {
      return { table, row, warning: `The event ${uuid} takes no payload. Its ${typeOf(payload)} is ignored` }
    }
    return { table, row }
  } catch (error) {
    if (!(error instanceof InvalidEvent || error instanceof Unstorable)) throw error
    if (error instanceof Unstorable && onUnstorable === "throw") throw new Unstorable(`${table}: ${error.message}`)
    const takes = content.types.length > 0 ? `a ${content.types.join(" or ")} payload` : "no payload"
    return `Metric event ${uuid} needs ${takes}, but ${error.message}`
  }
}

const fill = (row: Row, { types, fields, parts }: Content, payload: Value | undefined): void => {
  if (payload === undefined) throw new InvalidEvent("got none")
  if (!types.includes(payload.type.text)) throw new InvalidEvent(`got ${typeOf(payload)}`)
  const values = parts?.(payload) ?? (payload.type.code === "(" ? payload.children : [payload])
  let index = 0
  for (const column in fields) {
    const value = values[index++]
    row[column] = value && fields[column]?.read(value)
  }
}

const typeOf = ({ type }: Value): string => type.text.slice(0, 100)
