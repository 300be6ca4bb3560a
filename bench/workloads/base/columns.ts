import { bigserial, doublePrecision, integer, text, timestamp } from "drizzle-orm/pg-core"

/** Their type is left to Drizzle, which infers a table's rows from it. */
export const readingColumns = () => ({
  id: bigserial({ mode: "number" }).primaryKey(),
  seq: integer().notNull(),
  name: text().notNull(),
  device: text().notNull(),
  value: doublePrecision().notNull(),
  at: timestamp({ withTimezone: true, mode: "string" }).notNull()
})

export const deviceColumns = () => ({ device: text().primaryKey(), site: integer().notNull() })
