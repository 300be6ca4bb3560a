import * as Effect from "effect/Effect"
import { describeError } from "../database/failure.ts"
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
