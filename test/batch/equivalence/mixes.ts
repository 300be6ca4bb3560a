import { tables } from "./schema.ts"

/** What one seed's records are made of. One step that needs the server can hide a fault of the path that does not. */
export interface Mix {
  readonly name: string
  readonly tables: ReadonlyArray<string>
  /** The weight of each kind of step. */
  readonly steps: Record<string, number>
  /** How many ids are in use at a time. */
  readonly keys: number
  /** The ids move on every few records, so that parents stay missing and unique values stay free. */
  readonly drifts?: boolean
  /** No record fails, so nothing has a reason to run twice. */
  readonly faultless?: boolean
}

const writes = { add: 2, upsert: 6, emit: 1 }
const rows = {
  ...writes,
  find: 10,
  update: 8,
  create: 2,
  delete: 2,
  upsertMany: 2,
  getOrCreate: 6
}
const faults = { fail: 1, die: 0.5 }
const waits = { sleep: 2, call: 3 }
const raw = { rawRead: 5, rawWrite: 3 }
const family = ["plain", "parents", "children", "cascading"]
const generated = ["orders", "tickets", "lines"]

export const mixes: ReadonlyArray<Mix> = [
  {
    name: "blind writes",
    tables: [...family, "partial", "twice"],
    steps: {
      ...writes,
      update: 4,
      delete: 2,
      upsertMany: 2,
      ...faults
    },
    keys: 3,
    drifts: true
  },
  { name: "hot rows", tables: ["plain", "parents"], steps: { ...rows, ...faults }, keys: 3 },
  {
    name: "outside calls and no fault",
    tables: ["plain", "parents", "pairs", "orders"],
    steps: { ...rows, ...waits },
    keys: 6,
    faultless: true
  },
  { name: "two unique keys, and a composite one", tables: ["twice", "pairs"], steps: rows, keys: 5 },
  { name: "keys with several spellings", tables: ["decimals", "rounded", "uuids", "names"], steps: rows, keys: 4 },
  { name: "values that the server rewrites", tables: ["measures"], steps: rows, keys: 8, faultless: true },
  { name: "generated ids", tables: generated, steps: { ...rows, ...faults }, keys: 8, drifts: true },
  { name: "foreign keys and cascades", tables: family, steps: rows, keys: 3, drifts: true },
  {
    name: "delays and failures",
    tables: ["plain", "parents", "twice", "orders"],
    steps: { ...rows, ...waits, ...faults },
    keys: 20
  },
  {
    name: "triggers and deferred constraints",
    tables: ["plain", "parents", "guarded", "deferred", "tree"],
    steps: { ...rows, ...faults },
    keys: 3,
    drifts: true
  },
  { name: "raw SQL", tables: [...family, "orders"], steps: { ...rows, ...raw, ...faults }, keys: 4 },
  {
    name: "savepoints",
    tables: [...family, "twice", "tickets"],
    steps: { ...rows, savepoint: 5, unsent: 3, rawWrite: 2, ...faults },
    keys: 4,
    drifts: true
  },
  {
    name: "everything",
    tables,
    steps: { ...rows, ...raw, ...waits, savepoint: 2, unsent: 1, ...faults },
    keys: 3,
    drifts: true
  }
]
