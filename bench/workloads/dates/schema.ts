import * as Schema from "effect/Schema"

/** An ordinary record, in Effect's own schemas. */
export const Parcel = Schema.Struct({
  seq: Schema.Int,
  status: Schema.Literal("placed", "packed", "shipped", "delivered"),
  at: Schema.Date,
  carrier: Schema.NullOr(Schema.String),
  due: Schema.optional(Schema.Date),
  note: Schema.optional(Schema.String),
  items: Schema.optionalWith(Schema.Int, { default: () => 1 })
})
