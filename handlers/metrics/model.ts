import { createHash } from "node:crypto"
import { sql } from "drizzle-orm"
import {
  bigint,
  boolean,
  customType,
  date,
  type ExtraConfigColumn,
  foreignKey,
  index,
  integer,
  jsonb,
  type PgColumnBuilderBase,
  type PgTable,
  pgTable,
  primaryKey,
  timestamp,
  unique,
  uuid,
  varchar
} from "drizzle-orm/pg-core"
import * as Record from "effect/Record"
import { imageColumns } from "../endless/image.ts"
import { imageColumnsOf, indexEach } from "../endless/indexes.ts"
import { aggregateEvents, type Declaration, singularEvents } from "./events.ts"

export const channels = pgTable(
  "channel_v3",
  {
    id: integer().generatedAlwaysAsIdentity(),
    image_id: varchar().notNull(),
    site: jsonb().notNull(),
    dual_boot: boolean().notNull(),
    live: boolean().notNull(),
    ...imageColumns(),
    image_timestamp: timestamp({ mode: "string" }),
    site_id: varchar(),
    site_city: varchar(),
    site_state: varchar(),
    site_street: varchar(),
    site_country: varchar(),
    site_facility: varchar()
  },
  (table) => [
    primaryKey({ name: "pk_channel_v3", columns: [table.id] }),
    unique("uq_channel_v3_image_id").on(table.image_id, table.site, table.dual_boot, table.live),
    ...indexEach(
      "channel_v3",
      imageColumnsOf(table).filter((column) => column !== table.image_id)
    ),
    ...Object.values(table)
      .filter(({ name }) => name.startsWith("site_"))
      .map((column) => index(`ix_channel_v3_${column.name}`).on(column).where(sql`${column} IS NOT NULL`))
  ]
)

/** The keys and the index of a table whose rows belong to a channel. */
const inChannel = (name: string, { id, channel_id }: Record<"id" | "channel_id", ExtraConfigColumn>) => [
  primaryKey({ name: `pk_${name}`, columns: [id] }),
  foreignKey({
    name: shortened(`fk_${name}_channel_id_channel_v3`),
    columns: [channel_id],
    foreignColumns: [channels.id]
  }),
  ...indexEach(name, [channel_id])
]

/** As SQLAlchemy fits a name into PostgreSQL's 63 bytes. */
const shortened = (name: string): string =>
  name.length <= 63 ? name : `${name.slice(0, 55)}_${createHash("md5").update(name).digest("hex").slice(-4)}`

export const requests = pgTable(
  "metrics_request_v3",
  {
    id: integer().generatedAlwaysAsIdentity(),
    sha512: varchar().notNull(),
    received_at: timestamp({ withTimezone: true, mode: "string" }).notNull(),
    absolute_timestamp: bigint({ mode: "bigint" }).notNull(),
    relative_timestamp: bigint({ mode: "bigint" }).notNull(),
    channel_id: integer()
  },
  (table) => [...inChannel("metrics_request_v3", table), unique("uq_metrics_request_v3_sha512").on(table.sha512)]
)

type Columns = Record<string, PgColumnBuilderBase>

const eventTable = <Own extends Columns>(name: string, own: Own) =>
  pgTable(
    name,
    { id: integer().generatedAlwaysAsIdentity(), os_version: varchar().notNull(), ...own, channel_id: integer() },
    (table) => {
      const { occured_at, period_start, app_id }: Partial<Record<string, ExtraConfigColumn>> = table
      const byApp = index(`ix_${name.replace(/_v3$/, "")}_app_id_started_at`)
      return [
        ...inChannel(name, table),
        ...indexEach(
          name,
          [occured_at, period_start].filter((column) => column !== undefined)
        ),
        ...(app_id && period_start ? [byApp.on(app_id.op("varchar_pattern_ops"), period_start)] : [])
      ]
    }
  )

// The misspelling is Azafea's.
const singular = () => ({ occured_at: timestamp({ withTimezone: true, mode: "string" }).notNull() })
const aggregate = () => ({ period_start: date().notNull(), count: bigint({ mode: "number" }).notNull() })

const bytea = customType<{ data: Buffer }>({ dataType: () => "bytea" })
const unknown = () => ({ event_id: uuid().notNull(), payload_data: bytea().notNull() })
const invalid = () => ({ ...unknown(), error: varchar().notNull() })

export const unknownSingulars = eventTable("unknown_singular_event_v3", { ...unknown(), ...singular() })
export const invalidSingulars = eventTable("invalid_singular_event_v3", { ...invalid(), ...singular() })
export const unknownAggregates = eventTable("unknown_aggregate_event_v3", { ...unknown(), ...aggregate() })
export const invalidAggregates = eventTable("invalid_aggregate_event_v3", { ...invalid(), ...aggregate() })

const declared = (events: ReadonlyArray<Declaration>, common: () => Columns): Array<[string, PgTable]> =>
  events.map(([, name, { fields }]) => [
    name,
    eventTable(name, { ...common(), ...Record.map(fields, ({ column }) => column()) })
  ])

/** Every table that an event can go to, by its name. */
export const eventTables: Readonly<Record<string, PgTable>> = {
  ...Object.fromEntries([...declared(singularEvents, singular), ...declared(aggregateEvents, aggregate)]),
  unknown_singular_event_v3: unknownSingulars,
  invalid_singular_event_v3: invalidSingulars,
  unknown_aggregate_event_v3: unknownAggregates,
  invalid_aggregate_event_v3: invalidAggregates
}
