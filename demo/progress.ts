import * as Effect from "effect/Effect"
import { Stopped } from "../harness/exit.ts"
import type { Running } from "../harness/program.ts"
import { counted, formatCount } from "../harness/text.ts"
import type { Redis } from "../src/redis/connection.ts"
import { command, type RedisError } from "../src/redis/connection.ts"
import { queueKeys } from "../src/redis/keys.ts"

const pollMs = 100
const barChars = 20
const plainLines = 4
/** The processor waits out an outage for ever, and a demo must not. */
const stallSeconds = 120

/** Shows how far the processor is, until interrupted: on one line of a terminal, or else in a few plain lines. */
export const showProgress = (
  redis: Redis,
  queue: string,
  records: number,
  processor: Running
): Effect.Effect<never, RedisError | Stopped> =>
  Effect.gen(function* () {
    const { errors } = queueKeys({ name: queue }, false)
    let last = { claimed: 0, deadLetters: 0, atMs: Date.now() }
    while (Date.now() - last.atMs < stallSeconds * 1000) {
      const [waiting, deadLetters] = yield* command(redis, () => Promise.all([redis.llen(queue), redis.llen(errors)]))
      const claimed = records - waiting
      const share = claimed / records
      const percent = `${Math.floor(share * 100)}%`.padStart(4)
      const line = `${percent}  ${formatCount(claimed)} claimed, ${counted(deadLetters, "dead letter")}`
      if (process.stdout.isTTY) redraw(`  ${"█".repeat(Math.floor(share * barChars)).padEnd(barChars, "░")} ${line}`)
      else if (Math.floor(share * plainLines) > Math.floor((last.claimed / records) * plainLines)) console.log(line)
      if (claimed !== last.claimed || deadLetters !== last.deadLetters)
        last = { claimed, deadLetters, atMs: Date.now() }
      yield* Effect.sleep(pollMs)
    }
    return yield* new Stopped({
      message: `millrace run made no progress in ${stallSeconds} seconds. Its last output:\n${processor.lastOutput()}`
    })
  }).pipe(Effect.ensuring(Effect.sync(() => process.stdout.isTTY && redraw(""))))

/** A line that wrapped could not be drawn over. */
const redraw = (line: string): void => {
  process.stdout.write(`\r${line.slice(0, (process.stdout.columns || 80) - 1)}\x1b[K`)
}
