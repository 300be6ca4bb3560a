import type pg from "pg"
import { copy, escapeText, prepared } from "../../peers/sql.ts"
import type { Order } from "./schema.ts"

/** An order with the id that it is stored under. */
type Parent = typeof Order.Type & { readonly id: number | string }

const insert = prepared("INSERT INTO lines (order_id, sku, quantity) SELECT $1, * FROM unnest($2::text[], $3::int[])")

export const insertLines = (client: pg.ClientBase, { id, lines }: Parent): Promise<unknown> =>
  insert(
    client,
    id,
    lines.map(({ sku }) => sku),
    lines.map(({ quantity }) => quantity)
  )

export const copyLines = (client: pg.Client, orders: ReadonlyArray<Parent>): Promise<void> =>
  copy(
    client,
    "lines (order_id, sku, quantity)",
    orders.flatMap(({ id, lines }) => lines.map(({ sku, quantity }) => `${id}\t${escapeText(sku)}\t${quantity}`))
  )
