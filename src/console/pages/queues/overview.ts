import { type Content, type Html, html } from "../../core/html.ts"
import { path } from "../../core/path.ts"
import type { Visit } from "../../core/request.ts"
import { card, empty, figure, table } from "../../view/parts.ts"
import { sparkline } from "./chart.ts"
import type { History } from "./history.ts"
import {
  ageFigure,
  causeOf,
  chartsPanel,
  pauseButton,
  queueLink,
  rateFigure,
  stateBadge,
  statsPanel,
  workersPanel
} from "./panels.ts"
import { figuresOf, type Watched } from "./watch.ts"

/** All queues at a glance. */
export const overview = (visit: Visit, queues: ReadonlyArray<Watched>, history: History): Content => {
  if (queues.length === 0) {
    const advice = html`Add a <code>[queues.NAME]</code> table with a <code>handler</code> to the config file, and
      restart the console.`
    return card(undefined, empty("No queues", advice))
  }
  const head = html`<th>Queue</th><th>State</th>${[
    "Waiting",
    "In flight",
    "Delayed",
    "Rate/s",
    "Conflicts",
    "Dead letters",
    "Oldest"
  ].map((label) => html`<th class="num">${label}</th>`)}<th><span class="hidden-label">Action</span></th>`
  const rows = queues.map((it) => row(visit, it))
  return [
    statsPanel(figuresOf(queues)),
    chartsPanel(history),
    card("Queues", table("Queues", head, rows)),
    workersPanel(queues)
  ]
}

const row = (visit: Visit, watched: Watched): Html => {
  const { name } = watched.queue
  const { waiting, inFlight, delayed, recordsPerSecond, conflicts, dead, oldestSeconds } = figuresOf([watched])
  const cause = causeOf(watched)
  const cell = (value: number | null) => html`<td class="num${!value && " muted"}">${figure(value)}</td>`
  const deadLink = html`<a class="dead-link" href=${path`/dead-letters/${name}`}
    aria-label="${figure(dead)} dead in ${name}">${figure(dead)}</a>`
  return html`<tr>
    <td class="queue-name">${queueLink(name)}</td>
    <td>${stateBadge(watched)}${cause && html`<div class="cause">${cause}</div>`}</td>
    ${[waiting, inFlight, delayed].map(cell)}
    <td class="num${!recordsPerSecond && " muted"}">${sparkline(watched.history, "recordsPerSecond")}<span
      class="rate">${rateFigure(recordsPerSecond)}</span></td>
    ${cell(conflicts)}
    ${dead ? html`<td class="num">${deadLink}</td>` : cell(dead)}
    <td class="num${!oldestSeconds && " muted"}">${ageFigure(oldestSeconds)}</td>
    <td class="num">${pauseButton(visit, watched, "overview")}</td></tr>`
}
