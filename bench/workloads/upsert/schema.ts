import * as Schema from "effect/Schema"

export const Count = Schema.Struct({ page: Schema.String, views: Schema.Int })
