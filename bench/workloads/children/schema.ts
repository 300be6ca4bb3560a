import * as Schema from "effect/Schema"

export const Order = Schema.Struct({
  number: Schema.Int,
  customer: Schema.String,
  lines: Schema.Array(Schema.Struct({ sku: Schema.String, quantity: Schema.Int }))
})
