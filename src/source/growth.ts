import type { QueueConfig } from "../config/config.ts"
import type { Claim } from "../record/claim.ts"
import { isEmptyOutcome, type Outcome } from "../record/outcome.ts"
import { DELAYED_OVERHEAD_BYTES, ENTRY_OVERHEAD_BYTES, FEW, ROOM_LUA } from "../redis/room.ts"

/** What an acknowledgement does to Redis's memory, in bytes, apart from its emits and reasons. */
export interface Growth {
  /** Negative if it frees more than it adds. */
  readonly net: number
  /** The part of that which is the overhead of new redeliveries. */
  readonly delayed: number
  /** The part which is dead letters whose stream keeps them too. */
  readonly copied: number
  /** Its redeliveries go to their keys' lines. They always pass, since those lines cannot drain before they have. */
  readonly toLines?: boolean
}

export const storedBytes = (records: ReadonlyArray<Buffer | undefined>): number =>
  records.reduce((sum, bytes) => sum + (bytes?.length ?? 0) + ENTRY_OVERHEAD_BYTES, 0)

/** The same for entries of a queue's `scheduled`. */
export const scheduledBytes = (entries: ReadonlyArray<Buffer>): number =>
  storedBytes(entries) + entries.length * DELAYED_OVERHEAD_BYTES

export const growthOf = (
  queue: QueueConfig,
  { records, histories }: Pick<Claim, "records" | "histories">,
  outcome: Outcome
): Growth => {
  if (isEmptyOutcome(outcome)) return { net: 0, delayed: 0, copied: 0 }
  const { deadLetters, redeliveries } = outcome
  const dead = storedBytes(deadLetters.map(({ index }) => records[index]))
  const again = storedBytes(redeliveries.map(({ index }) => records[index]))
  const overhead = (redeliveries.length - histories.length) * DELAYED_OVERHEAD_BYTES
  // The claim is then a passing copy. To count it as freed would let each claim add as much again.
  const staysInStream = queue.source === "stream" && !queue.trim && histories.length === 0
  return {
    net: dead + again + overhead - (staysInStream ? 0 : storedBytes(records)),
    delayed: Math.max(0, overhead) + (staysInStream ? again : 0),
    copied: staysInStream ? dead : 0,
    toLines: redeliveries.some(({ line }) => line !== undefined)
  }
}

/** Lua that refuses an outcome for which Redis has no room. One that frees as much as it adds always passes. */
export const GROWTH_LUA: string = `${ROOM_LUA}
-- The targets are the keys of the emits, each with whether it is a list that workers drain.
local function expect_room(growth, targets, room, reserve)
  local net = growth.net
  if growth.toLines or count_set_aside() < ${FEW} then net = net - growth.delayed end
  if growth.copied > 0 and redis.call("LLEN", errors) < ${FEW} then net = net - growth.copied end
  if net <= 0 then return end
  -- The queue that has yet to take our earlier emits may need room for its own, and only it can free these.
  for _, target in ipairs(targets) do
    if target.drained and redis.call("EXISTS", target.key) == 1 then
      room = room - reserve
      break
    end
  end
  if allocated(net) <= room then return end
  if targets[1] and targets[1].later then
    refuse_full('the delayed emits in "' .. targets[1].key .. '"', "cancel some")
  elseif targets[1] then
    refuse_full('the emits to "' .. targets[1].key .. '"', "drain that queue")
  elseif growth.delayed > 0 then
    refuse_full("more redeliveries", "free some memory")
  else
    refuse_full("more dead letters", "drop some, or trim the stream")
  end
end
`
