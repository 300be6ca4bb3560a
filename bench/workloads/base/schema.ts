import * as Schema from "effect/Schema"
import { Payload } from "millrace"

/** Every contender but psql decodes with this. */
export const Reading = Schema.Struct({
  seq: Schema.Int,
  name: Schema.String,
  device: Schema.String,
  value: Schema.Number,
  at: Payload.Timestamp
})
