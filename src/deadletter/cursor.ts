import * as Effect from "effect/Effect"
import type { Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"
import { LIST_LUA } from "./list.ts"

/**
 * A place in `errors-<queue>`. `passed` and `end` count from the oldest dead letter, so pushes do not move them.
 * `length` and `dead`, the workers' count of their pushes, are as last seen, and show how many were taken since.
 */
export type Cursor = readonly [passed: number, end: number, length: number, dead: number]

/** Lua that takes a `Cursor` from the first four arguments and brings it up to date. */
export const CURSOR_LUA: string = `${LIST_LUA}
local pushed = math.max(0, dead - ARGV[4])
-- We cannot tell where others took from. So we may look at a dead letter twice, but skip none and stay within the end.
local taken = math.max(0, ARGV[3] + pushed - length)
local passed = math.max(0, ARGV[1] - taken)
local stop = math.max(0, math.min(ARGV[2] - taken, length - pushed))

-- The next dead letters, oldest first: few enough that other clients do not wait long.
local function next_page()
  local page, size = {}, 0
  local count = math.min(stop - passed, 1000)
  while #page < count and size < 4 * 2 ^ 20 do
    local from = passed + #page
    local some = redis.call("LRANGE", errors, -(from + math.min(50, count - #page)), -(from + 1))
    for i = #some, 1, -1 do
      page[#page + 1] = some[i]
      size = size + #some[i]
    end
  end
  return page
end
`

const startScript = script<Cursor>(`${LIST_LUA}
return { 0, length, length, dead }
`)

/** A cursor over the dead letters that are there now. */
export const startCursor = (redis: Redis, queue: QueueRef): Effect.Effect<Cursor, RedisError> =>
  startScript(redis, queue, [])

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
if ARGV[6] == "true" then stop = length end
local page, digests = next_page(), {}
for i, bytes in ipairs(page) do digests[i] = redis.sha1hex(bytes) end
local bytes = ARGV[5] == "true" and page or {}
return { { passed, stop, length, dead }, table.concat(digests, " "), reason_lines(digests), bytes }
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
