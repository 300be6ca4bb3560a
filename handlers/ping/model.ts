import { sql } from "drizzle-orm"
import {
  boolean,
  check,
  foreignKey,
  integer,
  pgEnum,
  pgTable,
  primaryKey,
  timestamp,
  unique,
  varchar
} from "drizzle-orm/pg-core"
import { imageColumns } from "../endless/image.ts"
import { imageColumnsOf, indexEach } from "../endless/indexes.ts"

export const nullableBoolean = pgEnum("nullable_boolean_enum", ["true", "false", "unknown"])

export const configurations = pgTable(
  "ping_configuration_v1",
  {
    id: integer().generatedAlwaysAsIdentity(),
    image: varchar().notNull(),
    vendor: varchar().notNull(),
    product: varchar().notNull(),
    dualboot: nullableBoolean().notNull().default("unknown"),
    created_at: timestamp({ withTimezone: true, mode: "string" }).notNull(),
    ...imageColumns()
  },
  (table) => [
    primaryKey({ name: "pk_ping_configuration_v1", columns: [table.id] }),
    unique("uq_ping_configuration_v1_image_vendor_product_dualboot").on(
      table.image,
      table.vendor,
      table.product,
      table.dualboot
    ),
    ...indexEach("ping_configuration_v1", [table.created_at, ...imageColumnsOf(table)])
  ]
)

export const pings = pgTable(
  "ping_v1",
  {
    id: integer().generatedAlwaysAsIdentity(),
    config_id: integer().notNull(),
    release: varchar().notNull(),
    count: integer().notNull(),
    country: varchar({ length: 3 }),
    metrics_enabled: boolean(),
    metrics_environment: varchar(),
    created_at: timestamp({ withTimezone: true, mode: "string" }).notNull()
  },
  (table) => [
    primaryKey({ name: "pk_ping_v1", columns: [table.id] }),
    foreignKey({
      name: "fk_ping_v1_config_id_ping_configuration_v1",
      columns: [table.config_id],
      foreignColumns: [configurations.id]
    }),
    check("ck_ping_v1_count_positive", sql`count >= 0`),
    check("ck_ping_v1_country_code_2_chars", sql`char_length(country) = 2`),
    ...indexEach("ping_v1", [table.config_id, table.created_at])
  ]
)
