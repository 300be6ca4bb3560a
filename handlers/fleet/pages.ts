import { desc, eq, sql } from "drizzle-orm"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { retryable, Tx } from "millrace"
import { html, Page, path, Reply, Slug } from "millrace/console"
import { devices, readings, sites } from "./model.ts"

const MOST_ROWS = 200

const readLatest = Tx.query((db) => {
  const last = db
    .select({ celsius: readings.celsius, at: readings.at })
    .from(readings)
    .where(eq(readings.device, devices.id))
    .orderBy(desc(readings.at))
    .limit(1)
    .as("last")
  return db
    .select({ id: devices.id, name: devices.name, site: sites.name, celsius: last.celsius, at: last.at })
    .from(devices)
    .leftJoin(sites, eq(sites.id, devices.siteId))
    .leftJoinLateral(last, sql`true`)
    .where(eq(devices.active, true))
    .orderBy(devices.name)
    .limit(MOST_ROWS)
})

/** Each active device, with its last reading. */
export const latest = Page.get("/latest", { menu: "Temperatures" }, ({ base }) =>
  Effect.map(retryable(readLatest, { isolation: "read committed" }), (rows) => {
    const lines = rows.map(({ id, name, site, celsius, at }) => {
      const link = base + path`/devices/${Schema.encodeSync(Slug)(id)}/readings`
      return html`<tr><th>${name}</th><td>${site}</td><td class="num">${celsius?.toFixed(1)}</td>
        <td class="muted">${at ?? "never"}</td><td><a href=${link}>JSON</a></td></tr>`
    })
    const table = html`<div class="scroll"><table>
      <thead><tr><th>Device</th><th>Site</th><th class="num">°C</th><th>Measured</th><th>History</th></tr></thead>
      <tbody>${lines}</tbody></table></div>
      ${rows.length === MOST_ROWS && html`<p class="pad muted">These are the first ${MOST_ROWS} devices.</p>`}`
    const none = html`<p class="empty">No device is active. <a href="/data/devices/new">Add one</a></p>`
    return Reply.page(
      "Temperatures",
      html`<section class="card" id="latest" data-live>${rows.length > 0 ? table : none}</section>`
    )
  })
)

/** One device's last readings, as JSON. */
export const history = Page.get("/devices/:device/readings", { params: { device: Slug } }, ({ params }) =>
  Tx.query((db) =>
    db
      .select({ celsius: readings.celsius, at: readings.at })
      .from(readings)
      .where(eq(readings.device, params.device))
      .orderBy(desc(readings.at))
      .limit(MOST_ROWS)
  ).pipe((query) => retryable(query, { isolation: "read committed" }), Effect.map(Reply.json))
)
