import { liveWorkers, type QueueState } from "../../../source/operate/status.ts"
import { describeDuration } from "../../../telemetry/duration.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { path } from "../../core/path.ts"
import type { Visit } from "../../core/request.ts"
import { badge, card, counted, empty, figure, notice, postButton, type Tone, table } from "../../view/parts.ts"
import { describeRedisError } from "../../view/redis-error.ts"
import { chart } from "./chart.ts"
import type { DatabaseState } from "./database-check.ts"
import type { Figures, History } from "./history.ts"
import { outageOf, type Watched } from "./watch.ts"

const TONES: Readonly<Record<QueueState, Tone>> = {
  running: "good",
  idle: "plain",
  paused: "warn",
  "no workers": "warn",
  held: "bad",
  "waiting for PostgreSQL": "bad",
  "waiting for Redis": "bad"
}

export const stateBadge = ({ status }: Watched): Html =>
  status === undefined ? badge("plain", "unknown") : badge(TONES[status.state], status.state)

/** What is wrong with this queue in particular. */
export const causeOf = ({ status, error }: Watched): string | undefined =>
  status?.cause ?? (error?.badKey ? error.message : undefined)

export const pauseButton = (visit: Visit, { queue, status }: Watched, from: "overview" | "queue"): Content => {
  if (status === undefined) return undefined
  const [verb, label] = status.state === "paused" ? ["resume", "Resume"] : ["pause", "Pause"]
  return postButton(visit, path`/queues/${queue.name}/${verb}`, label, {
    name: `${label} ${queue.name}`,
    fields: { from },
    ...(from === "overview" && { look: "small" })
  })
}

/** As in `millrace status`, a fraction shows only where it matters. */
export const rateFigure = (rate: number | null): string => figure(rate !== null && rate >= 10 ? Math.round(rate) : rate)

export const ageFigure = (seconds: number | null): string =>
  seconds === null ? figure(null) : describeDuration(seconds)

export const statsPanel = (figures: Figures): Html => {
  const stat = (label: string, text: string) =>
    html`<div class="stat"><span>${label}</span> <strong>${text}</strong></div>`
  return html`<div><div class="stats">${[
    stat("Waiting", figure(figures.waiting)),
    stat("In flight", figure(figures.inFlight)),
    stat("Delayed", figure(figures.delayed)),
    stat("Scheduled", figure(figures.scheduled)),
    stat("Oldest record", ageFigure(figures.oldestSeconds)),
    stat("Records a second", rateFigure(figures.recordsPerSecond)),
    stat("Stored", figure(figures.stored)),
    stat("Conflicts", figure(figures.conflicts)),
    stat("Dead letters", figure(figures.dead))
  ]}</div><p class="footnote">“Stored” counts records, not rows, since Redis first saw a queue. It includes those
    skipped as duplicates.</p></div>`
}

export const chartsPanel = (history: History): Html =>
  html`<div class="charts">${[
    chart("Waiting", history, "waiting"),
    chart("Records a second", history, "recordsPerSecond"),
    chart("Conflicts a minute", history, "conflictsLastMinute"),
    chart("Dead letters", history, "dead")
  ]}</div>`

export const queueLink = (name: string): Html => html`<a href=${path`/queues/${name}`}><bdi>${name}</bdi></a>`

export const workersPanel = (queues: ReadonlyArray<Watched>): Html => {
  const workers = liveWorkers(queues.flatMap(({ status }) => status ?? []))
  if (workers.length === 0) {
    return card(
      "Workers",
      queues.every(({ status }) => status !== undefined)
        ? empty("No live workers", html`Start some with <code>millrace run</code>`)
        : empty("Workers unknown", "They report through Redis, which gave no reading.")
    )
  }
  const head = html`<th>Worker</th><th>Host</th><th class="num">PID</th><th class="num">Uptime</th><th>Queues</th>`
  const rows = workers.map(
    ({ name, host, pid, uptimeSeconds, queues: names }) => html`<tr>
      <td class="name">${name}</td><td class="mono name" data-label="Host">${host}</td>
      <td class="num" data-label="PID">${pid}</td>
      <td class="num" data-label="Uptime">${describeDuration(uptimeSeconds)}</td>
      <td class="name" data-label="Queues">${names.map((it, index) => [index > 0 && ", ", queueLink(it)])}</td></tr>`
  )
  return card(
    "Workers",
    html`<div class="worker-list">${table("Workers", head, rows)}</div>`,
    html`<span class="muted">${figure(workers.length)} live</span>`
  )
}

/** Outages and migrations: what needs somebody's hand. */
export const alerts = (queues: ReadonlyArray<Watched>, database: DatabaseState): Content => {
  const outage = queues.map(outageOf).find((message) => message !== undefined)
  const unread = queues.some(({ status, error }) => status === undefined && error === undefined)
  return [
    outage !== undefined
      ? notice("bad", `${describeRedisError({ message: outage })} The figures return when it does.`)
      : unread && notice("plain", "Redis has not answered yet."),
    databaseAlert(database)
  ]
}

const databaseAlert = (state: DatabaseState): Content => {
  switch (state._tag) {
    case "Unchecked":
      return undefined
    case "Down":
      return notice(
        "bad",
        `PostgreSQL is unavailable: ${state.message.replace(/\.$/, "")}. Records wait in Redis until it is back.`
      )
    case "MigrationsUnknown":
      return notice("warn", html`<strong>Cannot tell which migrations are pending.</strong> ${state.message}`)
    case "Up":
      return [
        migrationsAlert(state.pending, "pending", html`Run <code>millrace migratedb</code>`),
        migrationsAlert(
          state.edited,
          "edited after being applied",
          html`Undo the edit or, if the database needs no change, run <code>millrace migratedb --accept-edits</code>`
        )
      ]
  }
}

const migrationsAlert = (
  files: ReadonlyArray<{ readonly id: string; readonly description: string }>,
  what: string,
  fix: Html
): Content =>
  files.length > 0 &&
  notice(
    "warn",
    html`<strong>${counted(files.length, "migration")} ${what}.</strong> ${fix}
      <ul class="migrations">${files.map(({ id, description }) => html`<li><span class="mono">${id}</span> ${description}</li>`)}</ul>`
  )
