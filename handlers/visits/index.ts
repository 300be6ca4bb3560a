import { bigserial, pgTable, text, timestamp } from "drizzle-orm/pg-core"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { Handler, Payload, Tx } from "millrace"

export const pages = pgTable("pages", { path: text().primaryKey(), section: text().notNull() })
export const visits = pgTable("visits", {
  id: bigserial({ mode: "number" }).primaryKey(),
  page: text().notNull(),
  at: timestamp({ withTimezone: true, mode: "string" }).notNull(),
  section: text()
})

export default Handler.make({
  models: { pages, visits },
  payload: Payload.json(Schema.Struct({ page: Schema.String, at: Payload.Timestamp })),
  process: Effect.fnUntraced(function* (visit) {
    const page = yield* Tx.find(pages, { path: visit.page })
    yield* Tx.add(visits, { ...visit, section: page?.section ?? null })
  })
})
