import * as Schema from "effect/Schema"
import { Payload } from "millrace"

const Address = Schema.Struct({
  street: Schema.String,
  city: Schema.String,
  postcode: Schema.String,
  country: Schema.String,
  position: Schema.Struct({ latitude: Schema.Number, longitude: Schema.Number })
})

/** `customer` and `shipping` are spread over columns. `lines` and `context` are stored as `jsonb`. */
export const Sale = Schema.Struct({
  seq: Schema.Int,
  uuid: Schema.UUID,
  account: Payload.BigInt,
  channel: Schema.Literal("web", "app", "phone", "shop"),
  placedAt: Payload.Timestamp,
  paidAt: Schema.NullOr(Payload.Timestamp),
  currency: Schema.String,
  total: Payload.Decimal,
  tax: Payload.Decimal,
  discount: Schema.Number,
  coupon: Schema.NullOr(Schema.String),
  isGift: Schema.Boolean,
  risk: Schema.Number,
  customer: Schema.Struct({
    uuid: Schema.UUID,
    name: Schema.String,
    email: Schema.String,
    visits: Schema.Int,
    isMember: Schema.Boolean
  }),
  shipping: Schema.Struct({ address: Address, weightGrams: Schema.Int, days: Schema.Int, isExpress: Schema.Boolean }),
  lines: Schema.Array(Schema.Struct({ sku: Schema.String, quantity: Schema.Int, cents: Schema.Int })),
  context: Schema.Unknown
})
