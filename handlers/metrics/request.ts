import { hash } from "node:crypto"
import { IMAGE_FORM, parseImage } from "../endless/image.ts"
import { readGVariant } from "./gvariant/read.ts"
import type { Value } from "./gvariant/value.ts"
import { entriesOf } from "./json.ts"
import type { channels, requests } from "./model.ts"
import { type Routed, routeAggregate, routeSingular, uuidOf } from "./route.ts"
import { eventTime, receiptTime, requestNanos } from "./time.ts"

/** The rows of one record. Those of the request and the events still lack their channel. */
export interface Request {
  readonly channel: typeof channels.$inferInsert
  readonly request: typeof requests.$inferInsert
  readonly events: ReadonlyArray<Routed>
}

/** Two clocks, the image, the site, flags, singular events and aggregate events. */
export const BODY_TYPE: string = "(xxsa{ss}ya(aysxmv)a(ayssumv))"

const PREFIX_BYTES = 8
const [DUAL_BOOT, LIVE] = [1, 2]

/** Reads the time of receipt, in microseconds, and the GVariant after it. Throws if the record is to be a dead letter. */
export const readRequest = (record: Buffer): Request => {
  if (record.length <= PREFIX_BYTES) throw new Error(`it has ${record.length} bytes, and no request after the first 8`)
  const receivedMicros = record.readBigUInt64LE()
  const body = readGVariant(BODY_TYPE, record.subarray(PREFIX_BYTES))
  const relative_timestamp = body.child(0).bigint
  const absolute_timestamp = requestNanos(body.child(1).bigint, receivedMicros * 1000n)
  if (absolute_timestamp >= 2n ** 63n) {
    throw new Error("its time of receipt is after the year 2262. The first 8 bytes must be little-endian microseconds")
  }
  const bootNanos = absolute_timestamp - relative_timestamp
  const singulars = body.child(5).children.map((event) => {
    const common = { os_version: event.child(1).text, occured_at: eventTime(bootNanos + event.child(2).bigint) }
    return routeSingular(uuidOf(event), common, event.child(3), "throw")
  })
  const aggregates = body.child(6).children.map((event) => routeAggregate(event, "throw"))
  return {
    channel: channelOf(body.child(2).text, body.child(3), body.child(4).number),
    request: {
      sha512: hash("sha512", body.bytes),
      received_at: receiptTime(receivedMicros),
      absolute_timestamp,
      relative_timestamp
    },
    events: [...singulars, ...aggregates].filter((event) => event !== undefined)
  }
}

const channelOf = (image_id: string, labels: Value, flags: number): Request["channel"] => {
  const image = parseImage(image_id)
  if (image === undefined)
    throw new Error(`its image id ${JSON.stringify(image_id.slice(0, 100))} is not ${IMAGE_FORM}`)
  const site = Object.fromEntries(
    Array.from(entriesOf(labels), ([key, { text }]) => [key, text] as const).filter(([, text]) => text !== "")
  )
  return {
    image_id,
    site,
    dual_boot: (flags & DUAL_BOOT) !== 0,
    live: (flags & LIVE) !== 0,
    ...image,
    site_id: site.id ?? null,
    site_city: site.city ?? null,
    site_state: site.state ?? null,
    site_street: site.street ?? null,
    site_country: site.country ?? null,
    site_facility: site.facility ?? null
  }
}
