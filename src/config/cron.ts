import { makeTicks } from "../cron/ticks.ts"
import type { QueueConfig } from "./config.ts"
import type { Section } from "./section.ts"

/** Checks what neither of a queue's `cron` and `timezone` shows by itself. */
export const checkCron = (section: Section, { cron, timezone }: Pick<QueueConfig, "cron" | "timezone">): void => {
  if (section.has("timezone") && !section.has("cron")) {
    section.refuse("timezone", `has no meaning without ${section.dotted("cron")}. Add that, or remove this`)
  }
  if (cron === undefined || makeTicks(cron, timezone).next(Date.now()) < Infinity) return
  section.refuse(
    "cron",
    makeTicks(cron).next(Date.now()) < Infinity
      ? `never fires, since the clocks of ${timezone} skip that time. Choose another hour`
      : "never fires, since none of its months has such a day. Change the day of the month, or the month"
  )
}
