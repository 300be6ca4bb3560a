import { sql } from "drizzle-orm"
import { check, integer, pgTable } from "drizzle-orm/pg-core"

export const accounts = pgTable(
  "accounts",
  { id: integer().primaryKey(), balance: integer().notNull(), entries: integer().notNull() },
  () => [check("accounts_balance_check", sql`balance >= 0`)]
)
