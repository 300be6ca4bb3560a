import { integer, pgTable, text } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const items = pgTable("items", { queue: text().notNull(), n: integer().notNull() })

export default Handler.make({
  payload: Payload.json(Schema.Struct({ n: Schema.Int, key: Schema.String })),
  dedupe: ({ key }) => key,
  process: ({ n }) => Tx.add(items, { queue: "unique", n })
})
