import * as Schema from "effect/Schema"
import type { Entry } from "../update/schema.ts"

export const Transfer = Schema.Struct({ from: Schema.Int, to: Schema.Int, amount: Schema.Int })

export const entriesOf = ({ from, to, amount }: typeof Transfer.Type): Array<typeof Entry.Type> => [
  { account: from, amount: -amount },
  { account: to, amount }
]
