import * as Effect from "effect/Effect"
import type { Redis } from "ioredis"
import type { QueueConfig } from "../config/config.ts"
import { acknowledge } from "./acknowledge.ts"
import { type ClaimInfo, type ClaimReply, claimScript } from "./claim.ts"
import { command } from "./connection.ts"
import { queueKeys } from "./keys.ts"
import { handBackScript, leasesScript, renewScript } from "./lease.ts"
import { makePresence } from "./presence.ts"
import type { Claim, Idle, Redelivered, Source } from "./source.ts"
import { unpackRecords } from "./unpack.ts"

/** A claim holds at most this much, unless its first record alone is larger. */
const MAX_CLAIM_BYTES = 4 * 1024 * 1024

/** A blocked read does not see a claim being handed back, so while there are claims, a wait ends this often. */
const MAX_WAIT_MS = 1_000

/** Shorter than the silence after which a connection is given up. */
const BLOCK_SECONDS = 7

/** A Redis list as a source. `blocking` is a connection for this queue's waits alone. */
export const listSource = (queue: QueueConfig, redis: Redis, blocking: Redis): Source => {
  const keys = queueKeys(queue.name)
  const leaseMs = Math.ceil(queue.leaseSeconds * 1000)
  const { ordered, rateLimit, maxRecordBytes } = queue
  const limits = { ordered, rateLimit, maxRecordBytes, leaseMs, maxBytes: MAX_CLAIM_BYTES, maxWaitMs: MAX_WAIT_MS }
  // Moving the last record onto its own place waits for one without taking it. A full Redis refuses the command.
  // A read that outlasts its wait serves the next one, so they cannot pile up.
  let reading: Promise<unknown> | undefined
  const untilRecord = command(blocking, () => {
    reading ??= blocking.blmoveBuffer(keys.queue, keys.queue, "RIGHT", "RIGHT", BLOCK_SECONDS).finally(() => {
      reading = undefined
    })
    return reading
  }).pipe(Effect.repeat({ until: (record) => record !== null }), Effect.asVoid)
  return {
    claim: (holder, maxRecords) =>
      Effect.map(claimScript(redis, keys, [holder, JSON.stringify({ ...limits, maxRecords })]), (reply) =>
        readClaim(holder, reply)
      ),
    wait: ({ waitMs, blocked }) =>
      blocked
        ? Effect.sleep(waitMs)
        : Effect.raceFirst(
            Effect.sleep(waitMs),
            Effect.catchAll(untilRecord, () => Effect.sleep(250))
          ),
    renew: (claim) => Effect.map(renewScript(redis, keys, [claim.id, claim.holder, leaseMs]), Boolean),
    handBack: (holder) => Effect.asVoid(handBackScript(redis, keys, [holder])),
    acknowledge: (claim, outcome) => Effect.map(acknowledge(redis, keys, claim.id, outcome), Boolean),
    presence: makePresence(redis, keys),
    leases: Effect.map(leasesScript(redis, keys, []), ([origin, claims, holders]) => ({
      origin: String(origin),
      claims: claims.map(String),
      holders: holders.map(String)
    }))
  }
}

const readClaim = (holder: string, reply: ClaimReply): Claim | Idle => {
  if (reply[0] === 0) return { _tag: "Idle", waitMs: reply[1], blocked: reply[2] === 1 }
  const [, id, origin, infoJson, packed] = reply
  const { inherited, takeovers, histories = [], rejects = [] }: ClaimInfo = JSON.parse(String(infoJson))
  const records = unpackRecords(packed)
  return {
    _tag: "Claim",
    id: String(id),
    holder,
    origin: String(origin),
    records,
    histories: histories.map(readHistory),
    rejects,
    inherited,
    takeovers
  }
}

const readHistory = (text: string): Redelivered => {
  const [failures = 0, firstFailedAt = 0] = text.split(" ").map(Number)
  return { failures, firstFailedAt }
}
