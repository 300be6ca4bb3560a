import * as Effect from "effect/Effect"
import { describeError } from "../../postgres/failure.ts"
import type { Claim } from "../../record/claim.ts"
import { Database } from "../../transaction/database.ts"
import { ledgerClaims, pruneLedger } from "../ledger.ts"
import { Leasing } from "../services.ts"
import { endUnleased, markedBackends } from "./backends.ts"

/**
 * Clears away what finished or silent holders left in PostgreSQL: ledger rows, and open transactions. Both are listed
 * before Redis is asked, so whatever Redis then does not know is truly gone, and not merely new. True if all went well.
 */
export const sweep: Effect.Effect<boolean, never, Database | Leasing> = Effect.gen(function* () {
  const { server } = yield* Database
  const leasing = yield* Leasing
  const { origin, lostOrigins } = yield* leasing.leases
  const backends = yield* markedBackends(server, origin)
  const recorded = yield* ledgerClaims(server, [origin, ...lostOrigins])
  const leases = yield* leasing.leases
  if (leases.origin !== origin) return false
  yield* endUnleased(server, backends, leases)
  yield* pruneLedger(
    server,
    recorded.filter((claim) => !leases.claims.includes(claim))
  )
  return true
}).pipe(
  // The lanes report outages, and the next sweep makes up for this one.
  Effect.catchAll((error) => Effect.as(Effect.logDebug(`Sweep failed: ${describeError(error)}`), false))
)

/**
 * Ends the backends that earlier tries at a claim left open. Call it only between the holder's transactions. Behind a
 * link that went silent a backend keeps its locks, and the sweep spares it, since its holder still has a lease.
 */
export const endAbandoned = (claim: Claim): Effect.Effect<void, never, Database | Leasing> =>
  Effect.gen(function* () {
    const { server } = yield* Database
    const leasing = yield* Leasing
    const backends = yield* markedBackends(server, claim.origin)
    const leases = yield* leasing.leases
    const holders = leases.holders.filter((holder) => holder !== claim.holder)
    yield* endUnleased(server, backends, { ...leases, holders })
  }).pipe(
    // If one is still in the way, the next try fails and comes here again.
    Effect.catchAll((error) => Effect.logDebug(`Could not end abandoned backends: ${describeError(error)}`))
  )
