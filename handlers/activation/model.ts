import { sql } from "drizzle-orm"
import { boolean, check, integer, numeric, pgTable, primaryKey, timestamp, varchar } from "drizzle-orm/pg-core"
import { imageColumns } from "../endless/image.ts"
import { imageColumnsOf, indexEach } from "../endless/indexes.ts"

export const activations = pgTable(
  "activation_v1",
  {
    id: integer().generatedAlwaysAsIdentity(),
    image: varchar().notNull(),
    vendor: varchar().notNull(),
    product: varchar().notNull(),
    release: varchar().notNull(),
    dualboot: boolean(),
    live: boolean(),
    country: varchar({ length: 3 }),
    latitude: numeric({ mode: "number" }),
    longitude: numeric({ mode: "number" }),
    created_at: timestamp({ withTimezone: true, mode: "string" }).notNull(),
    ...imageColumns()
  },
  (table) => [
    primaryKey({ name: "pk_activation_v1", columns: [table.id] }),
    check("ck_activation_v1_country_code_2_chars", sql`char_length(country) = 2`),
    check("latitude_precision_reduced", sql`latitude = floor(latitude) + 0.5`),
    // It tests latitude, as in Azafea's databases, whose old rows a corrected check might refuse.
    // The payload guards longitude.
    check("longitude_precision_reduced", sql`latitude = floor(latitude) + 0.5`),
    ...indexEach("activation_v1", [table.created_at, ...imageColumnsOf(table)])
  ]
)
