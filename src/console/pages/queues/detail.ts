import type { QueueConfig } from "../../../config/config.ts"
import { queueKeys } from "../../../config/keys.ts"
import { entries } from "../../../config/section.ts"
import { type Content, type Html, html } from "../../core/html.ts"
import { card, figure, notice } from "../../view/parts.ts"
import { showTime } from "../letters/reason-view.ts"
import type { DataModel } from "../site/model.ts"
import { listPath } from "../site/model.ts"
import { causeOf, chartsPanel, statsPanel, workersPanel } from "./panels.ts"
import { figuresOf, type Watched } from "./watch.ts"

const STREAM_ONLY: ReadonlyArray<string> = ["group", "field", "trim"]

/** One queue in full. */
export const detail = (watched: Watched, reasons: Content, models: ReadonlyArray<DataModel>): Content => {
  const cause = causeOf(watched)
  const totals = watched.status?.totals
  const nextTick = watched.status?.nextTick
  const outcomes = facts([
    ["Stored", figure(totals?.stored)],
    ["Redelivered", figure(totals?.redelivered)],
    ["Dead-lettered", figure(totals?.dead)]
  ])
  const links = models.map((model) => html`<li><a href=${listPath(model)}>${model.label}</a></li>`)
  return [
    cause && notice("bad", cause),
    statsPanel(figuresOf([watched])),
    nextTick && card("Cron", facts([["Next tick", html`${showTime(nextTick)} UTC`]])),
    chartsPanel(watched.history),
    reasons,
    workersPanel([watched]),
    card("Settings", settings(watched.queue)),
    html`<div class="grid">${[
      card("Records so far", outcomes),
      links.length > 0 && card("Models", html`<div class="pad"><ul class="model-links">${links}</ul></div>`)
    ]}</div>`
  ]
}

/** Under their names in the config file. */
const settings = (queue: QueueConfig): Html =>
  html`<dl class="settings pad">${entries(queueKeys)
    .filter(([field]) => queue[field] !== undefined && (queue.source === "stream" || !STREAM_ONLY.includes(field)))
    .map(([field, { name }]) => html`<div><dt>${name}</dt><dd class="mono">${String(queue[field])}</dd></div>`)}</dl>`

const facts = (pairs: ReadonlyArray<readonly [string, Content]>): Html =>
  html`<div class="pad"><dl class="facts">${pairs.map(([name, value]) => html`<dt>${name}</dt><dd>${value}</dd>`)}</dl></div>`
