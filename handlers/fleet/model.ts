import {
  bigserial,
  boolean,
  index,
  integer,
  numeric,
  pgTable,
  primaryKey,
  serial,
  text,
  timestamp,
  uuid,
  varchar
} from "drizzle-orm/pg-core"

export const sites = pgTable("sites", {
  id: serial().primaryKey(),
  name: varchar({ length: 80 }).notNull().unique()
})

export const tags = pgTable("tags", {
  id: serial().primaryKey(),
  name: varchar({ length: 40 }).notNull().unique()
})

export const devices = pgTable("devices", {
  id: uuid().primaryKey().defaultRandom(),
  name: varchar({ length: 80 }).notNull().unique(),
  siteId: integer("site_id").references(() => sites.id),
  active: boolean().notNull().default(true),
  notes: text()
})

export const deviceTags = pgTable(
  "device_tags",
  {
    deviceId: uuid("device_id")
      .notNull()
      .references(() => devices.id, { onDelete: "cascade" }),
    tagId: integer("tag_id")
      .notNull()
      .references(() => tags.id, { onDelete: "cascade" })
  },
  (table) => [primaryKey({ columns: [table.deviceId, table.tagId] })]
)

export const readings = pgTable(
  "readings",
  {
    id: bigserial({ mode: "number" }).primaryKey(),
    device: uuid()
      .notNull()
      .references(() => devices.id),
    celsius: numeric({ precision: 5, scale: 2, mode: "number" }).notNull(),
    at: timestamp({ withTimezone: true, mode: "string" }).notNull()
  },
  (table) => [index("readings_device_at").on(table.device, table.at)]
)
