import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { LIST_LUA } from "./list.ts"
import { finishRotation } from "./rotate.ts"

/**
 * A place in `errors-<queue>`. `passed` and `end` count from the oldest dead letter, so pushes do not move them.
 * The others are as `LIST_LUA` last saw them, and show how many were taken since.
 */
export type Cursor = readonly [passed: number, end: number, length: number, dead: number, rotated: number]

/** Lua that takes a `Cursor` from the first five arguments and brings it up to date. */
export const CURSOR_LUA: string = `${LIST_LUA}
local pushed = math.max(0, dead - ARGV[4])
-- We cannot tell where others took from. So we may look at a dead letter twice, but skip none and stay within the end.
local taken = math.max(0, ARGV[3] + pushed - length)
local passed = math.max(0, ARGV[1] - taken)
local stop = math.max(0, math.min(ARGV[2] - taken, length - pushed))

-- Another command's rotation has moved dead letters that we had yet to see behind those that we must leave out.
local function expect_not_overtaken()
  if rotated > tonumber(ARGV[5]) and taken > tonumber(ARGV[1]) then
    refuse("another command is replaying or dropping these dead letters")
  end
end
`

const startScript = script<Cursor>(`${LIST_LUA}
return { 0, length, length, dead, rotated }
`)

/** A cursor over the dead letters that are there now. */
export const startCursor = (redis: Redis, queue: QueueRef): Effect.Effect<Cursor, RedisError> =>
  Effect.zipRight(finishRotation(redis, queue, false), startScript(redis, queue, []))

export const isAtEnd = ([passed, end]: Cursor): boolean => passed >= end

export interface Page {
  /** Where the page begins, and the place after it. */
  readonly before: Cursor
  readonly after: Cursor
  readonly digests: ReadonlyArray<string>
  /** As stored. Empty for a dead letter that has none. */
  readonly reasons: ReadonlyArray<string>
  /** Empty unless asked for. */
  readonly bytes: ReadonlyArray<Buffer>
}

const pageScript = script<[Cursor, Buffer, Buffer, Array<Buffer>]>(`${CURSOR_LUA}
if ARGV[7] == "true" then stop = length else expect_not_overtaken() end
local page, digests = read_letters(passed, stop - passed), {}
for i, bytes in ipairs(page) do digests[i] = redis.sha1hex(bytes) end
local bytes = ARGV[6] == "true" and page or {}
return { { passed, stop, length, dead, rotated }, table.concat(digests, " "), reason_lines(digests), bytes }
`)

/** The dead letters at the cursor. `pastEnd` takes in those that came after the cursor was made. */
export const readPage = (
  redis: Redis,
  queue: QueueRef,
  cursor: Cursor,
  { withBytes = false, pastEnd = false }: { readonly withBytes?: boolean; readonly pastEnd?: boolean } = {}
): Effect.Effect<Page, RedisError> =>
  Effect.map(
    pageScript(redis, queue, [...cursor, String(withBytes), String(pastEnd)]),
    ([before, joined, reasons, bytes]) => {
      const digests = joined.length === 0 ? [] : String(joined).split(" ")
      const [passed, ...rest] = before
      return { before, after: [passed + digests.length, ...rest], digests, reasons: String(reasons).split("\n"), bytes }
    }
  )
