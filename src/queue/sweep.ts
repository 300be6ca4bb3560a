import * as Effect from "effect/Effect"
import { describeError } from "../database/failure.ts"
import type { Claim } from "../source/source.ts"
import { endUnleased, markedBackends } from "./backends.ts"
import { ledgerClaims, pruneLedger } from "./ledger.ts"
import type { Station } from "./station.ts"

/**
 * Clears away what finished or silent holders left in PostgreSQL: ledger rows, and open transactions. Both are listed
 * before Redis is asked, so whatever Redis then does not know is truly gone, and not merely new. True if all went well.
 */
export const sweep = ({ server, source }: Station): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const { origin } = yield* source.leases
    const backends = yield* markedBackends(server, origin)
    const recorded = yield* ledgerClaims(server, origin)
    const leases = yield* source.leases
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
export const endAbandoned = ({ server, source }: Station, claim: Claim): Effect.Effect<void> =>
  Effect.gen(function* () {
    const backends = yield* markedBackends(server, claim.origin)
    const leases = yield* source.leases
    const holders = leases.holders.filter((holder) => holder !== claim.holder)
    yield* endUnleased(server, backends, { ...leases, holders })
  }).pipe(
    // If one is still in the way, the next try fails and comes here again.
    Effect.catchAll((error) => Effect.logDebug(`Could not end abandoned backends: ${describeError(error)}`))
  )
