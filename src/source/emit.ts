import * as Effect from "effect/Effect"
import { Command } from "ioredis"
import { cannotBeTagged, hashTag } from "../config/slots.ts"
import { BUNDLE_LUA, bundle } from "../redis/bundle.ts"
import { type Redis, RedisError } from "../redis/connection.ts"
import type { QueueRef } from "../redis/keys.ts"
import { script } from "../redis/script.ts"

/** A claim's emits to one queue, in order. */
export interface Emits {
  readonly target: QueueRef
  readonly records: Array<Buffer>
}

/** Whether the acknowledgement's own script can reach the target. */
export const isNear = (redis: Redis, queue: QueueRef, { target }: Emits): boolean =>
  !redis.isCluster || (hashTag(queue.name) ?? queue.name) === (hashTag(target.name) ?? target.name)

/** How long after it saw its claim a sender may still send. */
const DEADLINE_MS = 60_000

/** A marker outlives its claim by the deadline, and by two minutes more for the difference between two shards' clocks. */
const MARKER_MS = DEADLINE_MS + 120_000

const deadlineScript = script<number | null>(`
open_for_writing()
return redis.call("HEXISTS", claims, ARGV[1]) == 1 and now + ${DEADLINE_MS}
`)

const sendScript = script<0 | 1>(`${BUNDLE_LUA}
local target = KEYS[more_keys + 1]
expect_format()
expect(target, received)
redis.call("ZREMRANGEBYSCORE", received, "-inf", now)
if now > tonumber(ARGV[2]) then return 0 end
if redis.call("ZADD", received, "NX", "+inf", ARGV[1]) == 1 then
  for i = 3, #ARGV do push_bundle(target, field, ARGV[i]) end
end
return 1
`)

const releaseScript = script<null>(`
redis.call("ZREMRANGEBYSCORE", received, "-inf", now)
redis.call("ZADD", received, "XX", "LT", now + ${MARKER_MS}, ARGV[1])
`)

const slotOf = (key: string): number | null => new Command("type", [key]).getSlot()

const standIns = new Map<string, QueueRef>()

/** The queue whose keys hold a target's markers. A handler may emit to a name that the config would refuse. */
const markerHome = (target: QueueRef): QueueRef => {
  if (!cannotBeTagged(target.name)) return target
  const known = standIns.get(target.name)
  if (known !== undefined) return known
  const slot = slotOf(target.name)
  let tag = 0
  while (slotOf(String(tag)) !== slot) tag++
  const standIn = { name: `{${tag}}${target.name}` }
  standIns.set(target.name, standIn)
  return standIn
}

/**
 * Sends emits to other Cluster slots, before their claim is acknowledged. The target keeps the claim's id as a marker,
 * so sending again does nothing. A sender that froze until the marker was gone is stopped by its deadline.
 */
export const sendFar = (
  redis: Redis,
  queue: QueueRef,
  claimId: string,
  far: ReadonlyArray<Emits>
): Effect.Effect<void, RedisError> =>
  Effect.forEach(
    far,
    Effect.fnUntraced(function* ({ target, records }) {
      const deadline = yield* deadlineScript(redis, queue, [claimId])
      if (deadline === null) return
      const args = [claimId, deadline, ...bundle(records)]
      if ((yield* sendScript(redis, markerHome(target), args, [target.name])) === 1) return
      const message = `an emit to "${target.name}" came too late. If this lasts, set the clocks of the Cluster's nodes`
      return yield* new RedisError({ message, badKey: true })
    }),
    { discard: true }
  )

/** Lets the markers expire, once the claim is gone. A failure leaves a few bytes behind, and does no other harm. */
export const releaseFar = (redis: Redis, claimId: string, far: ReadonlyArray<Emits>): Effect.Effect<void> =>
  Effect.forEach(far, ({ target }) => Effect.ignore(releaseScript(redis, markerHome(target), [claimId])), {
    discard: true
  })
