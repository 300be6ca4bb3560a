import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import type { SqlError } from "@effect/sql/SqlError"
import { and, isNull, notInArray, type SQL, sql } from "drizzle-orm"
import type { PgColumn, PgTable } from "drizzle-orm/pg-core"
import * as Arr from "effect/Array"
import * as Console from "effect/Console"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { type Handler, Tx, walkTable } from "millrace"
import { IMAGE_FORM, parseImage, UNKNOWN_IMAGES } from "./image.ts"
import { normalizeVendor } from "./vendors.ts"

type MachineTable = PgTable & {
  readonly id: PgColumn
  readonly image: PgColumn
  readonly image_product: PgColumn
  readonly $inferSelect: { readonly id: number; readonly image: string; readonly vendor: string }
}

/** Gives the rows with these ids another vendor. */
export type Rename = (ids: ReadonlyArray<number>, vendor: string) => Effect.Effect<unknown, SqlError, Tx.Transaction>

class UnparsableImages extends Data.TaggedError("UnparsableImages")<{ readonly message: string }> {}

const chunkSize = Options.integer("chunk-size").pipe(
  Options.withSchema(Schema.Number.pipe(Schema.positive({ message: () => "--chunk-size must be 1 or more" }))),
  Options.withDefault(5000),
  Options.withDescription("The most rows of one transaction. Default: 5000")
)

/** The ids go as one array, since a statement has room for only 65,535 parameters. */
export const isAmong = (column: PgColumn, ids: ReadonlyArray<number>): SQL => sql`${column} = ANY (${sql.param(ids)})`

/** `normalize-vendors` and `parse-old-images`, for a table that describes machines. */
export const maintenanceCommands = (table: MachineTable, rename: Rename): Handler.Commands => [
  Command.make("normalize-vendors", { chunkSize }, (flags) => normalizeVendors(table, rename, flags.chunkSize)).pipe(
    Command.withDescription("Apply the vendor table to the stored rows")
  ),
  Command.make("parse-old-images", { chunkSize }, (flags) => parseOldImages(table, flags.chunkSize)).pipe(
    Command.withDescription("Fill the image_* columns of rows that lack them")
  )
]

const normalizeVendors = (table: MachineTable, rename: Rename, chunkSize: number) =>
  walkTable(table, { chunkSize }, (rows) =>
    Effect.forEach(idsBy(rows, "vendor"), ([vendor, ids]) =>
      normalizeVendor(vendor) === vendor ? Effect.void : rename(ids, normalizeVendor(vendor))
    )
  ).pipe(Effect.flatMap((total) => Console.log(`Rows checked: ${total}`)))

const parseOldImages = Effect.fnUntraced(function* (table: MachineTable, chunkSize: number) {
  const where = and(isNull(table.image_product), notInArray(table.image, [...UNKNOWN_IMAGES]))
  // A set, because a chunk runs again after a conflict.
  const unparsable = new Set<string>()
  const total = yield* walkTable(table, { chunkSize, where }, (rows) =>
    Effect.forEach(idsBy(rows, "image"), ([image, ids]) => {
      const parts = parseImage(image)
      if (parts === undefined) return Effect.sync(() => void unparsable.add(image))
      return Effect.asVoid(
        Tx.query((db) =>
          db
            .update<PgTable>(table)
            .set({ ...parts })
            .where(isAmong(table.id, ids))
        )
      )
    })
  )
  yield* Console.log(`Rows checked: ${total}`)
  if (unparsable.size === 0) return
  const examples = Arr.take(unparsable, 10).map((image) => JSON.stringify(image))
  return yield* new UnparsableImages({
    message:
      `Image ids that are not ${IMAGE_FORM}: ${unparsable.size}, such as ${examples.join(", ")}. ` +
      'Their rows are unchanged, and all others are filled. Correct them, or set them to "unknown"'
  })
})

const idsBy = (rows: ReadonlyArray<MachineTable["$inferSelect"]>, key: "image" | "vendor") => {
  const groups = new Map<string, Array<number>>()
  for (const row of rows) {
    const ids = groups.get(row[key]) ?? []
    ids.push(row.id)
    groups.set(row[key], ids)
  }
  return groups
}
