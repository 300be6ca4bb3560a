import * as Schema from "effect/Schema"

export const Entry = Schema.Struct({ account: Schema.Int, amount: Schema.Int })
