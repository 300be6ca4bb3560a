import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { printedNull, printedTime } from "../printed.ts"
import { drawsFor, oneOf } from "../scatter.ts"
import { columns } from "./columns.ts"
import { Parcel } from "./schema.ts"

const firstParcelMs = Date.parse("2026-01-01T00:00:00Z")
const hourMs = 3_600_000

/** `due` and `items` are each absent from half of the records, and `note` from two thirds. */
const parcel = (seq: number): typeof Parcel.Encoded => {
  const draw = drawsFor(seq)
  const atMs = firstParcelMs + seq * 37
  return {
    seq,
    status: oneOf(draw, Parcel.fields.status.literals),
    at: new Date(atMs).toISOString(),
    carrier: oneOf(draw, ["post", "courier", "freight", null]),
    due: draw(2) === 0 ? new Date(atMs + (24 + draw(96)) * hourMs).toISOString() : undefined,
    note: draw(3) === 0 ? `Leave at door ${draw(200)}` : undefined,
    items: draw(2) === 0 ? 2 + draw(8) : undefined
  }
}

const rowOf = ({ seq, status, at, carrier, due, note, items = 1 }: typeof Parcel.Encoded): string =>
  [seq, status, printedTime(at), carrier, due && printedTime(due), note, items]
    .map((value) => value ?? printedNull)
    .join("\t")

export const dates: Workload = {
  name: "dates",
  queue: "parcels",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "parcels",
  record: (seq) => JSON.stringify(parcel(seq)),
  columns: Object.keys(columns),
  *rows(records) {
    for (let seq = 0; seq < records; seq++) yield rowOf(parcel(seq))
  }
}
