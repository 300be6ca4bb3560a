import { inserting } from "../../peers/inserting.ts"
import { columns } from "./columns.ts"
import { Parcel } from "./schema.ts"

export const { job, jobs, batch } = inserting({
  table: "parcels",
  columns,
  schema: Parcel,
  values: ({ seq, status, at, carrier, due, note, items }) => [
    seq,
    status,
    at.toISOString(),
    carrier,
    due?.toISOString() ?? null,
    note ?? null,
    items
  ]
})
