import * as Effect from "effect/Effect"
import { Handler, Tx } from "millrace"
import { azafeaRecord } from "../endless/payload.ts"
import { warnOfVendors } from "../endless/vendor-check.ts"
import { normalizeVendor } from "../endless/vendors.ts"
import { configurations, nullableBoolean, pings } from "./model.ts"

const Ping = azafeaRecord((fields) => {
  fields.forbid("id")
  fields.forbid("config")
  // The server reads it, so every spelling that it knows is accepted.
  const created_at = fields.string("created_at")
  return {
    configuration: {
      image: fields.string("image"),
      vendor: normalizeVendor(fields.string("vendor", "unknown")),
      product: fields.text("product"),
      dualboot: `${fields.boolean("dualboot") ?? "unknown"}` as const,
      created_at,
      ...fields.imageParts("image")
    },
    ping: {
      release: fields.text("release"),
      count: fields.count("count"),
      country: fields.country("country"),
      metrics_enabled: fields.boolean("metrics_enabled"),
      metrics_environment: fields.optionalText("metrics_environment"),
      created_at
    }
  }
})

const byKey = { target: [configurations.image, configurations.vendor, configurations.product, configurations.dualboot] }

/** Azafea's `endless.ping.v1`: one row for each ping, and one for each kind of machine that has sent any. */
export default Handler.make({
  models: { nullableBoolean, configurations, pings },
  payload: Ping,
  process: ({ configuration, ping }) =>
    Effect.flatMap(Tx.getOrCreate(configurations, configuration, byKey), ({ id }) =>
      Tx.add(pings, { config_id: id, ...ping })
    ),
  afterAdopt: warnOfVendors([configurations]),
  commands: () => import("./commands.ts")
})
