import { type Content, type Html, html } from "../../core/html.ts"
import { path } from "../../core/path.ts"
import type { Visit } from "../../core/request.ts"
import { card, empty, figure, table } from "../../view/parts.ts"
import { sparkline } from "./chart.ts"
import type { Figures, History } from "./history.ts"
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

const deadLink = (dead: number | null, { queue: { name } }: Watched): Content =>
  dead
    ? html`<a class="dead-link" href=${path`/dead-letters/${name}`}
        aria-label="${figure(dead)} dead in ${name}">${figure(dead)}</a>`
    : figure(dead)

const scheduledLink = (count: number | null, { queue: { name } }: Watched): Content =>
  count
    ? html`<a href=${path`/queues/${name}/scheduled`} aria-label="${figure(count)} scheduled in ${name}">${figure(count)}</a>`
    : figure(count)

const rate = (value: number | null, { history }: Watched): Html =>
  html`${sparkline(history, "recordsPerSecond")}<span class="rate">${rateFigure(value)}</span>`

type Column = readonly [label: string, figure: keyof Figures, show: (value: number | null, queue: Watched) => Content]

const COLUMNS: ReadonlyArray<Column> = [
  ["Waiting", "waiting", figure],
  ["In flight", "inFlight", figure],
  ["Delayed", "delayed", figure],
  ["Scheduled", "scheduled", scheduledLink],
  ["Oldest", "oldestSeconds", ageFigure],
  ["Rate/s", "recordsPerSecond", rate],
  ["Stored", "stored", figure],
  ["Conflicts", "conflicts", figure],
  ["Dead letters", "dead", deadLink]
]

/** All queues at a glance. */
export const overview = (visit: Visit, queues: ReadonlyArray<Watched>, history: History): Content => {
  if (queues.length === 0) {
    const advice = html`Add a <code>[queues.NAME]</code> table with a <code>handler</code> to the config file, and
      restart the console.`
    return card(undefined, empty("No queues", advice))
  }
  const head = html`<th>Queue</th>${COLUMNS.map(([label]) => html`<th class="num">${label}</th>`)}
    <th><span class="hidden-label">Action</span></th>`
  const rows = queues.map((it) => row(visit, it))
  return [
    statsPanel(figuresOf(queues)),
    chartsPanel(history),
    card("Queues", html`<div class="queue-list">${table("Queues", head, rows)}</div>`),
    workersPanel(queues)
  ]
}

/** A narrow screen shows each figure under its `data-label`, in place of the table's head. */
const row = (visit: Visit, watched: Watched): Html => {
  const [figures, cause] = [figuresOf([watched]), causeOf(watched)]
  const cell = ([label, key, show]: Column): Html =>
    html`<td class="num${!figures[key] && " muted"}" data-label=${label}>${show(figures[key], watched)}</td>`
  return html`<tr><td class="name">${queueLink(watched.queue.name)} ${stateBadge(watched)}</td>
      ${COLUMNS.map(cell)}<td class="num action">${pauseButton(visit, watched, "overview")}</td></tr>
    ${cause && html`<tr class="cause"><td colspan=${COLUMNS.length + 2}>${cause}</td></tr>`}`
}
