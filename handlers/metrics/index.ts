import * as Effect from "effect/Effect"
import { Handler, Payload, Tx } from "millrace"
import { warnOfVendors } from "../endless/vendor-check.ts"
import { channels, eventTables, requests } from "./model.ts"
import { readRequest } from "./request.ts"
import { storeEvent } from "./store.ts"

const byChannel = { target: [channels.image_id, channels.site, channels.dual_boot, channels.live] }
const unlessStored = { target: requests.sha512, set: {} }

/** Azafea's `endless.metrics.v3`: a row for each request, and one for each of its events, in that event's table. */
export default Handler.make({
  models: { channels, requests, ...eventTables },
  payload: Payload.binary(readRequest),
  process: Effect.fnUntraced(function* ({ channel, request, events }) {
    const { id } = yield* Tx.getOrCreate(channels, channel, byChannel)
    // As in Azafea, a body that comes twice has one row here, and its events twice.
    yield* Tx.upsert(requests, { channel_id: id, ...request }, unlessStored)
    for (const event of events) yield* storeEvent(event, id)
  }),
  afterAdopt: warnOfVendors(Object.values(eventTables)),
  commands: () => import("./commands.ts")
})
