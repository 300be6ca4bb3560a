import { hash } from "node:crypto"
import { fileURLToPath } from "node:url"
import type { Workload } from "../../workload.ts"
import { printedJsonb, printedNull, printedTime } from "../printed.ts"
import { drawsFor, oneOf } from "../scatter.ts"
import { columns } from "./columns.ts"
import { rowOf } from "./row.ts"
import { Sale } from "./schema.ts"

const firstSaleMs = Date.parse("2026-01-01T00:00:00Z")

const uuidOf = (text: string) => hash("md5", text).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")
const money = (cents: number) => (cents / 100).toFixed(2)

const sale = (seq: number): typeof Sale.Type => {
  const draw = drawsFor(seq)
  const placedMs = firstSaleMs + seq * 37
  const customer = draw(100_000)
  const line = () => ({ sku: `sku-${draw(50_000)}`, quantity: 1 + draw(5), cents: 99 + draw(20_000) })
  const lines = Array.from({ length: 1 + draw(4) }, line)
  const totalCents = lines.reduce((sum, { quantity, cents }) => sum + quantity * cents, 0)
  return {
    seq,
    uuid: uuidOf(`sale ${seq}`),
    account: 2n ** 60n + BigInt(customer),
    channel: oneOf(draw, Sale.fields.channel.literals),
    placedAt: new Date(placedMs).toISOString(),
    paidAt: draw(5) === 0 ? null : new Date(placedMs + draw(600_000)).toISOString(),
    currency: oneOf(draw, ["EUR", "USD", "GBP"]),
    total: money(totalCents),
    tax: money(Math.round(totalCents / 6)),
    discount: draw(30) / 100,
    coupon: draw(4) === 0 ? `SAVE${draw(1_000)}` : null,
    isGift: draw(10) === 0,
    risk: draw(1_000) / 1_000,
    customer: {
      uuid: uuidOf(`customer ${customer}`),
      name: `${oneOf(draw, ["Ada", "Björn", "Chidi", "Dolores"])} ${oneOf(draw, ["Meyer", "Okafor", "Silva"])}`,
      email: `customer${customer}@example.com`,
      visits: draw(500),
      isMember: draw(2) === 0
    },
    shipping: {
      address: {
        street: `${1 + draw(300)} ${oneOf(draw, ["Mill Lane", "Station Road", "Harbour Street"])}`,
        city: oneOf(draw, ["Lisbon", "Leeds", "Rotterdam", "Portland"]),
        postcode: String(10_000 + draw(90_000)),
        country: oneOf(draw, ["PT", "GB", "NL", "US"]),
        position: { latitude: (draw(1_800_000) - 900_000) / 10_000, longitude: (draw(3_600_000) - 1_800_000) / 10_000 }
      },
      weightGrams: 50 + draw(20_000),
      days: 1 + draw(10),
      isExpress: draw(4) === 0
    },
    lines,
    context: {
      client: { os: oneOf(draw, ["android", "ios", "linux", "windows"]), version: `4.${draw(30)}.${draw(10)}` },
      referrer: `https://example.com/campaigns/${draw(400)}`,
      experiments: Array.from({ length: draw(3) }, () => `trial-${draw(40)}`)
    }
  }
}

const printed = ([column, value]: [string, unknown]): string => {
  if (value === null) return printedNull
  if (typeof value === "boolean") return value ? "t" : "f"
  if (columns[column] === "jsonb") return printedJsonb(value)
  return columns[column] === "timestamptz" ? printedTime(String(value)) : String(value)
}

export const wide: Workload = {
  name: "wide",
  queue: "sales",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url)),
  table: "sales",
  record: (seq) => {
    const record = sale(seq)
    // In a string, since the other queues would round a bare number of that size.
    return JSON.stringify({ ...record, account: String(record.account) })
  },
  columns: Object.keys(columns),
  *rows(records) {
    for (let seq = 0; seq < records; seq++)
      yield Object.entries(rowOf(sale(seq)))
        .map(printed)
        .join("\t")
  }
}
