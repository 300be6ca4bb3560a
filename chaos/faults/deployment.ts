import { randomUUID } from "node:crypto"
import * as Effect from "effect/Effect"
import pg from "pg"
import type { Stopped } from "../../harness/exit.ts"
import { isPassing } from "../clients.ts"
import type { Fault } from "../plan.ts"
import { PARTITION_BOUNDS, SIGHTINGS_INDEX } from "../readings.ts"
import { ROLE, type Stage } from "../stage.ts"
import { expecting, goesOn, isHeld, until } from "../watch.ts"
import { queues } from "../workload.ts"
import { ambush } from "./ambush.ts"

interface Mistake {
  readonly make: string
  readonly mend: string
  /** What the held queue must say. */
  readonly cause: RegExp
}

const MISTAKES: Record<Fault<"deployment">["kind"], Mistake> = {
  "run a sequence out": {
    make: "SELECT setval('readings_id_seq', 2147483647)",
    mend: "ALTER SEQUENCE readings_id_seq RESTART",
    cause: /readings_id_seq/
  },
  "detach the partition": {
    make: "ALTER TABLE readings DETACH PARTITION recent_readings",
    mend: `ALTER TABLE readings ATTACH PARTITION recent_readings ${PARTITION_BOUNDS}`,
    cause: /no partition/
  },
  "rename a table": {
    make: "ALTER TABLE sensors RENAME TO devices",
    mend: "ALTER TABLE devices RENAME TO sensors",
    cause: /"sensors" does not exist/
  },
  "rename a column": {
    make: "ALTER TABLE sensors RENAME scale TO factor",
    mend: "ALTER TABLE sensors RENAME factor TO scale",
    cause: /"scale" does not exist/
  },
  "drop a unique index": { make: "DROP INDEX sightings_sensor", mend: SIGHTINGS_INDEX, cause: /unique/ },
  "turn row security on": {
    make: "ALTER TABLE readings ENABLE ROW LEVEL SECURITY",
    mend: "ALTER TABLE readings DISABLE ROW LEVEL SECURITY",
    cause: /row-level security/
  },
  "revoke a privilege": {
    make: `REVOKE INSERT ON readings FROM ${ROLE}`,
    mend: `GRANT INSERT ON readings TO ${ROLE}`,
    cause: /permission denied/
  }
}

/** Breaks the database for every reading, until the queue is held and names the cause. Then mends it. */
export const breakDeployment = (stage: Stage, fault: Fault<"deployment">): Effect.Effect<void, Stopped> =>
  Effect.gen(function* () {
    const { make, mend, cause } = MISTAKES[fault.kind]
    yield* ambush(stage, fault)
    yield* changeOnce(stage, make)
    yield* until(() => isHeld(stage, queues.readings, cause)).pipe(expecting(`readings to be held, saying ${cause}`))
    yield* Effect.sleep(fault.lastsMs)
    yield* changeOnce(stage, mend)
    yield* goesOn(stage, queues.readings, cause)
  })

/** A crash can lose the reply to a change that was made, so each commits with a row that stops a second one. */
const changeOnce = ({ clients }: Stage, statement: string): Effect.Effect<void, Stopped> => {
  const text = `INSERT INTO changes VALUES ('${randomUUID()}'); ${statement}`
  const isMade = () =>
    clients.postgres.query(text).then(
      () => true,
      (error) => {
        if (error instanceof pg.DatabaseError && error.constraint === "changes_pkey") return true
        if (isPassing(error)) return false
        throw error
      }
    )
  return until(isMade).pipe(expecting(statement))
}
