import { Effect, Either, Schema } from "effect"
import { expect, test } from "vitest"
import { decodeConfig } from "../../src/config/decode.ts"
import { parseDocument } from "../../src/config/document.ts"
import { formatConfig } from "../../src/config/format.ts"
import { Handler, Payload } from "../../src/index.ts"
import { decodeOptions } from "../../src/processor/options.ts"

const decode = (text: string) => decodeConfig(Either.getOrThrow(parseDocument("/app/m.toml", Buffer.from(text))), {})
const decodeQueue = (lines: string) => decode(`[queues.q]\nhandler = "h"\n${lines}`)

test.each([
  ['cron = ""', "cron: must have 5 fields, not 0"],
  ['cron = "0 0 * * * * 2027"', "cron: must have 5 fields, not 7"],
  ["cron = 5", "cron: must be a string in quotes"],
  ['cron = "@reboot"', "cron: is no known shorthand. Use one of @hourly"],
  ['cron = "60 * * * *"', 'cron: the minute, "60", must be from 0 to 59'],
  ['cron = "0 0 0 * *"', 'cron: the day of the month, "0", must be from 1 to 31'],
  ['cron = "0 0 L * *"', 'cron: the day of the month, "L", must be from 1 to 31'],
  ['cron = "0 0 * * monday"', 'cron: the day of the week, "monday", must be from 0 to 7, or a name such as MON'],
  ['cron = "0 0 * * 1#2"', 'cron: the day of the week, "1#2", cannot be read. Write *, 5'],
  ['cron = "1, * * * *"', 'cron: the minute, "1,", cannot be read'],
  ['cron = "0 22-2 * * *"', 'cron: the hour, "22-2", runs backwards. Write two ranges, as in 22-23,0-2'],
  ['cron = "*/0 * * * *"', 'cron: the minute, "*/0", must have a step from 1 to 60'],
  ['cron = "*/90 * * * *"', 'cron: the minute, "*/90", must have a step from 1 to 60'],
  ['cron = "0 0 30 2 *"', "cron: never fires, since none of its months has such a day. Change"],
  ['cron = "* 2 25-31 3 */7"\ntimezone = "Europe/Berlin"', "cron: never fires, since the clocks of Europe/Berlin skip"],
  ['cron = "@daily"\ntimezone = "Europe/Berlim"', 'timezone: is no known time zone. Did you mean "Europe/Berlin"?'],
  ['cron = "@daily"\ntimezone = "BST"', "timezone: must not be an abbreviation or an offset. Give a name"],
  ['cron = "@daily"\ntimezone = "+01:00"', "timezone: must not be an abbreviation or an offset"],
  ['timezone = "UTC"', "timezone: has no meaning without queues.q.cron. Add that"]
])("%j is refused with its key and its cause", (lines, error) => {
  expect(decodeQueue(lines).errors).toEqual([expect.stringContaining(`queues.q.${error}`)])
})

test.each(["", 'cron = "0 0 29 2 *"', 'cron = "@Daily"\ntimezone = "Asia/Kolkata"'])(
  "%j is printed as it loads",
  (lines) => {
    const { config, errors } = decodeQueue(lines)
    const printed = formatConfig(config)
    expect(printed).toContain(lines)
    expect([errors, decode(printed).errors]).toEqual([[], []])
    expect(decode(printed).config.queues).toEqual(config.queues)
  }
)

test("Processor's options take the same keys, with the same checks", () => {
  const handler = Handler.make({ models: {}, payload: Payload.json(Schema.Unknown), process: () => Effect.void })
  const options = (settings) =>
    decodeOptions({
      redis: "redis://localhost",
      postgresql: "postgresql://u@localhost/d",
      queues: { q: { handler, ...settings } }
    })
  const settings = { cron: "@daily", timezone: "Europe/Berlin" }
  expect(Effect.runSync(options(settings)).config.queues).toMatchObject([settings])
  expect(Effect.runSync(Effect.flip(options({ cron: "0 0 31 4 *" }))).message).toContain("queues.q.cron: never fires")
})
