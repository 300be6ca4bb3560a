import { fileURLToPath } from "node:url"
import { aggregateEvents, singularEvents } from "../../handlers/metrics/events.ts"
import { aggregate, metricsRecord, singular, type Typed } from "../../harness/metrics.ts"
import type { Rows, Workload } from "../workload.ts"
import { printedTime } from "./printed.ts"
import { drawsFor, oneOf, scatter } from "./scatter.ts"

const [channels, eventsPerRequest] = [300, 10]
const SECOND = 1_000_000_000n
const firstSecond = Date.parse("2026-01-01T00:00:00Z") / 1000

const argv = ["/usr/bin/eos-gates", "/home/user/Downloads/setup.exe"]
const commit = "9d6a1a667f0181cf792f49b29214d7c1".repeat(2)
const cpuFlags = "fpu vme de pse tsc msr pae mce cx8 apic sep mtrr pge mca cmov pat sse sse2 ht avx avx2"

const payloads: ReadonlyArray<Typed> = [
  ["s", "org.gnome.Nautilus.desktop"],
  ["b", true],
  ["as", argv],
  ["(sas)", ["org.mozilla.firefox", argv]],
  ["(ss)", ["eos-updater", "Error fetching update: the connection timed out"]],
  ["(sssss)", ["Acer, Inc.", "Aspire A315", "os/eos/amd64/latest1", "os/eos/amd64/latest2", "forced"]],
  ["(tttttt)", [5_100_000, 2_300_000, 1_900_000, 3_400_000, 21_000_000, 33_700_000]],
  ["(uuuua(sqds))", [7_812, 465, 120, 345, [["Intel(R) Core(TM) i5-8250U", 8, 3_400, cpuFlags]]]],
  ["(uuuuuuutut)", [95, 2, 40, 1, 180_000, 3, 25, 4_000_000_000, 15, 6_000_000_000]],
  [
    "a{sv}",
    [
      ["binary", ["s", "/usr/bin/gnome-shell"]],
      ["signal", ["n", 11]],
      ["ostree_commit", ["s", commit]],
      ["AppFilter", ["(bas)", [false, ["app/org.gnome.Totem/x86_64/stable"]]]],
      ["OarsFilter", ["(sa{ss})", ["oars-1.1", [["violence-bloodshed", "mild"]]]]],
      ["AllowUserInstallation", ["b", true]],
      ["AllowSystemInstallation", ["b", false]]
    ]
  ]
]

const kinds = [...singularEvents, ...aggregateEvents].map(([uuid, table, { types }], index) => ({
  uuid,
  table,
  isSingular: index < singularEvents.length,
  payload: payloads.find(([type]) => type === types.at(-1))
}))

const siteOf = (index: number): string => `site-${scatter(index) % channels}`

/** Each of the 23 kinds is as likely as any other. */
const kindsOf = (index: number) => {
  const draw = drawsFor(index)
  return Array.from({ length: eventsPerRequest }, () => oneOf(draw, kinds))
}

const record = (index: number): Buffer => {
  const [events, sent] = [kindsOf(index), BigInt(firstSecond + index) * SECOND]
  return metricsRecord({
    receivedMicros: sent / 1000n + 250_000n,
    relative: 600n * SECOND,
    absolute: sent,
    image: "eos-eos5.1-amd64-amd64.230907-081530.base",
    site: [
      ["id", siteOf(index)],
      ["country", "GT"]
    ],
    flags: 0,
    singulars: events.filter((it) => it.isSingular).map(({ uuid, payload }) => singular(uuid, 600n * SECOND, payload)),
    aggregates: events
      .filter((it) => !it.isSingular)
      .map(({ uuid, payload }) => aggregate(uuid, "2026-01-01", index, payload))
  })
}

const withChannel = (table: string): string => `${table} JOIN channel_v3 ON channel_v3.id = channel_id`

const timeOf = (index: number): string => printedTime(new Date((firstSecond + index) * 1000).toISOString())

const eventRows = kinds.map(
  (kind): Rows => ({
    table: kind.table,
    from: withChannel(kind.table),
    columns: ["site_id", kind.isSingular ? "occured_at" : "count"],
    *rows(records) {
      for (let index = 0; index < records; index++) {
        for (const sent of kindsOf(index))
          if (sent === kind) yield `${siteOf(index)}\t${kind.isSingular ? timeOf(index) : index}`
      }
    }
  })
)

export const metrics: Workload<Buffer> = {
  name: "metrics",
  queue: "metrics-3",
  handler: fileURLToPath(new URL("../../handlers/metrics/index.ts", import.meta.url)),
  table: "metrics_request_v3",
  record,
  from: withChannel("metrics_request_v3"),
  columns: ["site_id", "absolute_timestamp"],
  *rows(records) {
    for (let index = 0; index < records; index++) yield `${siteOf(index)}\t${BigInt(firstSecond + index) * SECOND}`
  },
  otherTables: eventRows
}
