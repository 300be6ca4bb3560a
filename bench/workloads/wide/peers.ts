import { inserting } from "../../peers/inserting.ts"
import { columns } from "./columns.ts"
import { rowOf } from "./row.ts"
import { Sale } from "./schema.ts"

export const { job, jobs, batch } = inserting({
  table: "sales",
  columns,
  schema: Sale,
  values: (sale) =>
    Object.values({ ...rowOf(sale), lines: JSON.stringify(sale.lines), context: JSON.stringify(sale.context) })
})
