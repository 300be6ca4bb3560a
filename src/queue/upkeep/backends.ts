import { hash } from "node:crypto"
import * as Effect from "effect/Effect"
import { withConnection } from "../../postgres/direct.ts"
import type { Claim } from "../../record/claim.ts"
import type { Leases } from "../../source/source.ts"
import type { Server } from "../../transaction/transaction.ts"

/** A transaction that works on a claim, as the server shows it. */
export interface Backend {
  readonly pid: number
  readonly holderKey: number
}

const lockKey = (name: string): number => Number.parseInt(hash("sha1", name).slice(0, 8), 16) >>> 1

/** An SQL call that marks a transaction as this holder's, with an advisory lock that keeps nobody out. */
export const markBackend = (claim: Claim): string =>
  `pg_advisory_xact_lock_shared(${lockKey(claim.origin)}, ${lockKey(claim.holder)})`

const MARKED = `
  FROM pg_locks
  WHERE locktype = 'advisory' AND objsubid = 2 AND mode = 'ShareLock' AND classid = $1
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`

export const markedBackends = (server: Server, origin: string): Effect.Effect<ReadonlyArray<Backend>, unknown> =>
  withConnection(server, async (connection) => {
    const text = `SELECT pid, objid AS "holderKey" ${MARKED}`
    return (await connection.query<Backend>({ text, values: [lockKey(origin)] })).rows
  })

/**
 * Ends the backends whose holder has no lease. A frozen worker would otherwise keep its row locks for ever, even in the
 * middle of a COPY. `leases` must be read after `backends`, so that a holder cannot be too new to be in it.
 */
export const endUnleased = (
  server: Server,
  backends: ReadonlyArray<Backend>,
  leases: Leases
): Effect.Effect<void, unknown> => {
  const leased = new Set(leases.holders.map(lockKey))
  return Effect.forEach(
    backends.filter(({ holderKey }) => !leased.has(holderKey)),
    ({ pid, holderKey }) =>
      withConnection(server, (connection) =>
        connection.query({
          // Only if it is still in that holder's transaction: most have just finished and moved on.
          text: `SELECT pg_terminate_backend(pid) ${MARKED} AND objid = $2 AND pid = $3`,
          values: [lockKey(leases.origin), holderKey, pid]
        })
      ),
    { discard: true }
  )
}

/** Follows each waiting holder's blockers, and theirs, in search of one that is no transaction of Millrace's. */
const LOCKED_OUT = `
  WITH RECURSIVE locks AS MATERIALIZED (SELECT * FROM pg_locks),
  marks AS (SELECT pid, objid FROM locks WHERE locktype = 'advisory' AND objsubid = 2 AND mode = 'ShareLock'),
  chain AS (
    SELECT objid, pid FROM marks WHERE objid = ANY($1) AND pid IN (SELECT pid FROM locks WHERE NOT granted)
    UNION SELECT objid, unnest(pg_blocking_pids(pid)) FROM chain
  )
  SELECT objid AS "holderKey" FROM chain WHERE pid NOT IN (SELECT pid FROM marks WHERE pid IS NOT NULL)`

/** The claims whose transactions wait for a lock that another program holds. None if the server cannot say. */
export const findLocked = (server: Server, claims: ReadonlyArray<Claim>): Effect.Effect<ReadonlyArray<Claim>> =>
  withConnection(server, async (connection) => {
    const values = [claims.map(({ holder }) => lockKey(holder))]
    const { rows } = await connection.query<Pick<Backend, "holderKey">>({ text: LOCKED_OUT, values })
    return claims.filter(({ holder }) => rows.some(({ holderKey }) => holderKey === lockKey(holder)))
  }).pipe(Effect.orElseSucceed(() => []))
