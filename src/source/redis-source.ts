import * as Effect from "effect/Effect"
import type { QueueConfig } from "../config/config.ts"
import type { Claim, Redelivered } from "../record/claim.ts"
import { takesWholeEntries, whyUnreadable } from "../record/flat.ts"
import type { Redis } from "../redis/connection.ts"
import { acknowledge } from "./acknowledge.ts"
import { alarmOf } from "./alarm.ts"
import { type ClaimInfo, type ClaimReply, claimScript, type IdleReply } from "./claim.ts"
import { makeCron } from "./cron.ts"
import { makeStrayWarner } from "./emit.ts"
import { makeHolds } from "./hold.ts"
import { confirmScript, handBackScript, leasesScript, renewScript } from "./lease.ts"
import { admitRecords, readDigests } from "./lines.ts"
import { watchOrigin } from "./origin.ts"
import { makeParts } from "./parts.ts"
import { makePresence } from "./presence.ts"
import type { Claimed, Idle, Source } from "./source.ts"
import { unpackRecords } from "./unpack.ts"
import { blockMsAmong, watchQueue } from "./watch.ts"
import { formatReached, makeWitnessSource } from "./witnesses.ts"

/** A claim holds at most this much, unless its first record alone is larger. */
const MAX_CLAIM_BYTES = 4 * 1024 * 1024

/** A blocked read does not see a claim being handed back, so while there are claims, a wait ends this often. */
const MAX_WAIT_MS = 1_000

/**
 * What no blocked read sees is polled for: another process's claims and scheduled records, a stream's replays and a
 * pause's end. `pollMs` is for a queue that has had scheduled records, and makes about 17 scripts a second in all.
 * `idleMs` makes two, where that is enough to see a claim within its lease.
 */
const paceOf = (queues: number, { source, leaseSeconds }: QueueConfig): { pollMs: number; idleMs: number } => {
  const pollMs = Math.max(1_000, queues * 60)
  const atLeastEveryMs = Math.min(leaseSeconds * 1000, source === "stream" ? 3_000 : Number.POSITIVE_INFINITY)
  return { pollMs, idleMs: Math.ceil(Math.max(pollMs, Math.min(queues * 500, atLeastEveryMs))) }
}

/** A Redis list or stream as a source. `blocking` is a connection for this queue's waits alone. */
export const redisSource = (
  queue: QueueConfig,
  redis: Redis,
  blocking: Redis,
  configured: ReadonlyArray<QueueConfig> = [queue],
  /** Its handler has a `key`. */
  keyed = false
): Source => {
  const leaseMs = Math.ceil(queue.leaseSeconds * 1000)
  const { ordered, rateLimit, maxRecordBytes, trim } = queue
  const bounds = { leaseMs, maxBytes: MAX_CLAIM_BYTES, maxWaitMs: MAX_WAIT_MS }
  const pace = paceOf(configured.length, queue)
  const options = JSON.stringify({ ordered, keyed, rateLimit, maxRecordBytes, trim, ...bounds, ...pace })
  const watch = watchQueue(blocking, queue, blockMsAmong(configured.length))
  const noteOrigin = watchOrigin(redis, queue)
  const alarm = alarmOf(redis, queue.name)
  const warnOfStrays = makeStrayWarner(configured)
  const exchange = (holder: string, maxRecords: number, stored?: Claim) =>
    Effect.suspend(() => {
      alarm.reset()
      const args = stored === undefined ? [holder, maxRecords, options] : [holder, maxRecords, options, stored.id]
      return Effect.flatMap(claimScript(redis, queue, args), ([lost, acknowledged, reply]) => {
        const result = { acknowledged: acknowledged === 1, next: readClaim(queue, holder, reply) }
        return lost > 0 ? Effect.as(reportLost(lost), result) : Effect.succeed(result)
      })
    })
  return {
    claim: (holder, maxRecords) => Effect.map(exchange(holder, maxRecords), ({ next }) => next),
    exchange,
    wait: ({ waitMs, blocked, lastRead }) => alarm.sleep(waitMs, blocked ? undefined : (wake) => watch(lastRead, wake)),
    wake: () => alarm.ring(),
    renew: (claim) => Effect.map(renewScript(redis, queue, [claim.id, claim.holder, leaseMs]), Boolean),
    confirm: (claim, reached) =>
      Effect.map(confirmScript(redis, queue, [claim.id, claim.holder, leaseMs, formatReached(reached)]), Boolean),
    handBack: (holder) => Effect.asVoid(handBackScript(redis, queue, [holder])),
    admit: (claim, keys) => admitRecords(redis, queue, claim, keys),
    ...makeParts(redis, queue, leaseMs),
    acknowledge: (claim, outcome) =>
      Effect.tap(acknowledge(redis, queue, claim, outcome, configured), () => warnOfStrays(outcome)),
    presence: makePresence(redis, queue, configured.length),
    cron: makeCron(redis, queue),
    holds: makeHolds(redis, queue),
    witnesses: makeWitnessSource(redis, queue),
    leases: Effect.gen(function* () {
      const [origin, claims, holders] = yield* leasesScript(redis, queue, [])
      const lostOrigins = yield* noteOrigin(String(origin))
      return { origin: String(origin), claims: claims.map(String), holders: holders.map(String), lostOrigins }
    })
  }
}

const reportLost = (count: number): Effect.Effect<void> =>
  Effect.logError(
    `Lost ${count} stream ${count === 1 ? "entry" : "entries"}, trimmed or deleted before being read. ` +
      "Let the stream grow longer, or leave the trimming to `trim = true`"
  )

const readIdle = ([, waitMs, blocked, lastRead]: IdleReply): Idle => ({
  _tag: "Idle",
  waitMs,
  blocked: blocked === 1,
  ...(lastRead && { lastRead: String(lastRead) })
})

const readClaim = (queue: QueueConfig, holder: string, reply: ClaimReply): Claimed | Idle => {
  if (reply[0] === 0) return readIdle(reply)
  const [, id, origin, infoJson, packed, ids, left] = reply
  const {
    inherited,
    takeovers,
    histories = [],
    rejects = [],
    serials,
    keys,
    mayBeBehind = false
  }: ClaimInfo = JSON.parse(String(infoJson))
  const records = unpackRecords(packed)
  return {
    _tag: "Claim",
    id: String(id),
    holder,
    origin: String(origin),
    records,
    histories: histories.map(readHistory),
    entryIds:
      ids.length === 0
        ? []
        : String(ids)
            .split(" ")
            .map((it) => (it === "-" ? undefined : it)),
    serials: serials?.split(" "),
    keys: keys === undefined ? undefined : readDigests(keys),
    mayBeBehind,
    rejects: takesWholeEntries(queue) ? rejectUnflat(queue, records, rejects) : rejects,
    inherited,
    takeovers,
    left: left && readIdle(left)
  }
}

/** Goes by the bytes alone, so that a replay meets the same verdict as the entry did. */
const rejectUnflat = (queue: QueueConfig, records: Claim["records"], rejects: Claim["rejects"]): Claim["rejects"] => {
  const known = new Map(rejects)
  const all: Array<Claim["rejects"][number]> = []
  for (const [index, bytes] of records.entries()) {
    const why = known.get(index) ?? whyUnreadable(queue, bytes)
    if (why !== undefined) all.push([index, why])
  }
  return all
}

const readHistory = (text: string): Redelivered => {
  const [failures = 0, firstFailedAt = 0] = text.split(" ").map(Number)
  return { failures, firstFailedAt }
}
