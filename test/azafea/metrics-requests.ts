import { metricsRecord } from "../../harness/metrics.ts"
import { IMAGE } from "./database.ts"

export const UNKNOWN = "01234567-89ab-cdef-0123-456789abcdef"
export const IGNORED = "fb59199e-5384-472e-af1e-00b7a419d5c2"
export const ENABLED = "c227a817-808c-4fcb-b797-21002d17b69a"
export const CRASH = "ed57b607-4a56-47f1-b1e4-5dc3e74335ec"
export const APP_USAGE = "49d0451a-f706-4f50-81d2-70cc0ec923a4"
export const USERS = "a3826320-9192-446a-8886-e2129c0ce302"

export const SECOND = 1_000_000_000n
/** 2024-03-09 16:00:00 UTC. */
export const SENT = 1_710_000_000n * SECOND

/** Sent 100 s after the machine's start, and received 2 s later. */
export const request = (parts = {}) =>
  metricsRecord({
    receivedMicros: SENT / 1000n + 2_000_001n,
    relative: 100n * SECOND,
    absolute: SENT,
    image: IMAGE,
    site: [],
    flags: 0,
    singulars: [],
    aggregates: [],
    ...parts
  })

/** The rows of every table that has any, as JSON and without ids. */
export const storedRows = async (db) => {
  const names = await db.query("SELECT tablename AS name FROM pg_tables WHERE schemaname = 'public'")
  const each = names.map(({ name }) => `ARRAY(SELECT to_jsonb(t) - 'id' FROM ${name} t ORDER BY id) AS ${name}`)
  const [all] = await db.query(`SELECT ${each}`)
  return Object.fromEntries(Object.entries(all).filter(([, rows]) => rows.length > 0))
}
