import * as Effect from "effect/Effect"
import { ClaimNotes } from "../batch/notes.ts"
import { tryRecord } from "../batch/trial/try.ts"
import { Obstacles } from "../queue/obstacle.ts"
import { type IsolatedRun, processClaim } from "../queue/process.ts"
import { type ClaimServices, CurrentQueue, hideServices, Leasing } from "../queue/services.ts"
import { type Claim, partOf } from "../record/claim.ts"
import { Database } from "../transaction/database.ts"
import type { Isolated, Search } from "./messages.ts"
import type { Parent } from "./parent.ts"

/** What a process does with an isolated claim: commit it, and keep its parent told of what a death would mean. */
export const runApart = (parent: Parent, isolated: Isolated): Effect.Effect<void, never, ClaimServices> =>
  Effect.gen(function* () {
    const { claim, verdicts, search, witness } = isolated
    yield* Effect.forkScoped(reportObstacles(parent))
    let othersPass = isolated.othersPass || (witness !== undefined && (yield* getsThrough(claim, witness)))
    let livesWithout = false

    const watch: IsolatedRun["watch"] = (first, limit, transaction) =>
      Effect.gen(function* () {
        if (othersPass && !livesWithout && limit - first === 1 && search !== undefined && first < search.end) {
          // A timer that the module or another record has set gets the time to go off.
          yield* Effect.sleep(isolated.lingerMs)
          livesWithout = true
        }
        yield* parent.tell({ _tag: "Running", range: { first, limit, livesWithout } })
        const ran = yield* Effect.ensuring(transaction, parent.tell({ _tag: "Running", range: undefined }))
        othersPass ||= ran.end - first > ran.outcome.deadLetters.length + ran.outcome.redeliveries.length
        return ran
      })

    const notes = new ClaimNotes(claim, verdicts, parent.markRun)
    yield* processClaim(claim, { notes, isolated: { watch, limit: (first) => narrow(search, first) } })
  }).pipe(Effect.scoped)

/** Where the next transaction ends: just before or after the suspect, else halfway. Past the search, anywhere. */
const narrow = (search: Search | undefined, first: number): number => {
  if (search === undefined || first >= search.end) return Number.POSITIVE_INFINITY
  const { suspect, end } = search
  return Math.max(first + 1, suspect !== undefined && suspect >= first ? suspect : (first + end) >> 1)
}

/** Runs a record and rolls back. One that fails may never have reached the code that crashes. */
const getsThrough = (
  claim: Claim,
  { bytes, index }: NonNullable<Isolated["witness"]>
): Effect.Effect<boolean, never, Database | CurrentQueue | Leasing> =>
  Effect.gen(function* () {
    const { server } = yield* Database
    const { bound } = yield* CurrentQueue
    // A call in `prepare` stands, so it must be made with the record's own id, and not before its key's turn.
    if (bound.preparer !== undefined && (index === undefined || !(yield* hasTurn(claim, index)))) return false
    const own = index === undefined ? undefined : partOf(claim, [index], claim.id, claim.holder)
    return yield* Effect.match(hideServices(tryRecord(server, bound, own ?? bytes)), {
      onSuccess: ({ verdict }) => verdict._tag === "Stored",
      onFailure: () => false
    })
  })

const hasTurn = (claim: Claim, index: number): Effect.Effect<boolean, never, CurrentQueue | Leasing> =>
  Effect.gen(function* () {
    if ((yield* CurrentQueue).bound.handler.key === undefined) return true
    const key = claim.keys?.[index]
    if (key === undefined || claim.keys?.indexOf(key) !== index) return false
    const behind = (yield* Leasing).admit(claim, { first: index, digests: [key], sideBySide: false })
    return yield* Effect.match(behind, { onSuccess: (indexes) => indexes?.length === 0, onFailure: () => false })
  })

const reportObstacles = (parent: Parent): Effect.Effect<never, never, Obstacles> =>
  Effect.flatMap(Obstacles, ({ changed, current }) =>
    changed.await.pipe(
      Effect.zipRight(changed.close),
      Effect.flatMap(() => parent.tell({ _tag: "Obstructed", obstacle: current() })),
      Effect.forever
    )
  )
