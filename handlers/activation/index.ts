import { Handler, Tx } from "millrace"
import { azafeaRecord } from "../endless/payload.ts"
import { warnOfVendors } from "../endless/vendor-check.ts"
import { normalizeVendor } from "../endless/vendors.ts"
import { activations } from "./model.ts"

const Activation = azafeaRecord((fields) => {
  fields.forbid("id", { unlessNull: true })
  return {
    image: fields.string("image"),
    vendor: normalizeVendor(fields.string("vendor", "unknown")),
    product: fields.text("product"),
    release: fields.text("release"),
    dualboot: fields.boolean("dualboot"),
    live: fields.boolean("live"),
    country: fields.country("country"),
    latitude: fields.coordinate("latitude"),
    longitude: fields.coordinate("longitude"),
    // The server reads it, so every spelling that it knows is accepted.
    created_at: fields.string("created_at"),
    ...fields.imageParts("image")
  }
})

/** Azafea's `endless.activation.v1`: one row for each first start of a machine. */
export default Handler.make({
  models: { activations },
  payload: Activation,
  process: (activation) => Tx.add(activations, activation),
  afterAdopt: warnOfVendors([activations]),
  commands: () => import("./commands.ts")
})
