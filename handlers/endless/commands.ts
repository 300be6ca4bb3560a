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
import type { TableOfVendors } from "./vendor-check.ts"
import { normalizeVendor } from "./vendors.ts"

type OwnCommand = Handler.Commands[number]

/** Gives the table's rows with these ids another vendor. */
export type Rename = (
  table: TableOfVendors,
  ids: ReadonlyArray<number>,
  vendor: string
) => Effect.Effect<unknown, SqlError, Tx.Transaction>

class UnparsableImages extends Data.TaggedError("UnparsableImages")<{ readonly message: string }> {}

export const chunkSize: Options.Options<number> = Options.integer("chunk-size").pipe(
  Options.withSchema(Schema.Number.pipe(Schema.positive({ message: () => "--chunk-size must be 1 or more" }))),
  Options.withDefault(5000),
  Options.withDescription("The most rows of one transaction. Default: 5000")
)

/** The ids go as one array, since a statement has room for only 65,535 parameters. */
export const isAmong = (column: PgColumn, ids: ReadonlyArray<number>): SQL => sql`${column} = ANY (${sql.param(ids)})`

const setAll = (table: PgTable & { readonly id: PgColumn }, ids: ReadonlyArray<number>, set: object) =>
  Tx.query((db) => db.update<PgTable>(table).set(set).where(isAmong(table.id, ids)))

export const normalizeVendors = (
  tables: ReadonlyArray<TableOfVendors>,
  rename: Rename = (table, ids, vendor) => setAll(table, ids, { vendor })
): OwnCommand =>
  Command.make(
    "normalize-vendors",
    { chunkSize },
    Effect.fnUntraced(function* (flags) {
      let total = 0
      for (const table of tables) {
        total += yield* walkTable(table, flags, (rows) =>
          Effect.forEach(idsBy(rows, table.vendor), ([vendor, ids]) =>
            normalizeVendor(vendor) === vendor ? Effect.void : rename(table, ids, normalizeVendor(vendor))
          )
        )
      }
      yield* Console.log(`Rows checked: ${total}`)
    })
  ).pipe(Command.withDescription("Apply the vendor table to the stored rows"))

type ImageTable = PgTable & { readonly id: PgColumn; readonly image_product: PgColumn }

/** `imageId` is the table's column that the others are made from. */
export const parseOldImages = (table: ImageTable, imageId: PgColumn): OwnCommand =>
  Command.make("parse-old-images", { chunkSize }, (flags) => fillImages(table, imageId, flags.chunkSize)).pipe(
    Command.withDescription("Fill the image_* columns of rows that lack them")
  )

const fillImages = Effect.fnUntraced(function* (table: ImageTable, imageId: PgColumn, chunkSize: number) {
  const where = and(isNull(table.image_product), notInArray(imageId, [...UNKNOWN_IMAGES]))
  // A set, because a chunk runs again after a conflict.
  const unparsable = new Set<string>()
  const total = yield* walkTable(table, { chunkSize, where }, (rows) =>
    Effect.forEach(idsBy(rows, imageId), ([image, ids]) => {
      const parts = parseImage(image)
      if (parts === undefined) return Effect.sync(() => void unparsable.add(image))
      return Effect.asVoid(setAll(table, ids, parts))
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

/** The rows' ids, by their text in a column. */
const idsBy = (rows: ReadonlyArray<Record<string, unknown>>, { name }: PgColumn) => {
  const groups = new Map<string, Array<number>>()
  for (const row of rows) {
    const ids = groups.get(String(row[name])) ?? []
    ids.push(Number(row.id))
    groups.set(String(row[name]), ids)
  }
  return groups
}
