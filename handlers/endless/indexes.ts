import { type ExtraConfigColumn, type IndexBuilder, index } from "drizzle-orm/pg-core"

/** An index on each of these columns, named as Azafea names it. */
export const indexEach = (table: string, columns: ReadonlyArray<ExtraConfigColumn>): Array<IndexBuilder> =>
  columns.map((column) => index(`ix_${table}_${column.name}`).on(column))

/** The columns that hold the parts of the image id. */
export const imageColumnsOf = (columns: Readonly<Record<string, ExtraConfigColumn>>): Array<ExtraConfigColumn> =>
  Object.values(columns).filter((column) => column.name.startsWith("image_"))
