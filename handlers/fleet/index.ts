import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"
import { devices, deviceTags, readings, sites, tags } from "./model.ts"

const Reading = Schema.Struct({
  device: Schema.UUID,
  celsius: Schema.Number.pipe(Schema.between(-90, 200)),
  at: Payload.Timestamp
})

// A reading from an unknown device breaks the foreign key. Add the device in the console, and replay it.
export default Handler.make({
  models: { devices, sites, tags, deviceTags, readings },
  payload: Payload.json(Reading),
  process: (reading) => Tx.add(readings, reading),
  admin: () => import("./admin.ts")
})
