import { integer, pgTable } from "drizzle-orm/pg-core"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

const echoes = pgTable("echoes", { n: integer().notNull() })

export default Handler.make({
  models: { echoes },
  payload: Payload.json(Schema.Struct({ n: Schema.Int })),
  process: (echo) => Tx.add(echoes, echo)
})
