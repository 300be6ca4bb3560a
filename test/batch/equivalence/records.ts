import { range } from "../../support/pipeline.ts"
import { type Mix, mixes } from "./mixes.ts"
import { keysOf, shapes, withGeneratedIds } from "./schema.ts"

export const RECORDS = 80

/** Mulberry32. */
const diceOf = (seed: number) => {
  let state = seed
  const next = () => {
    state = (state + 0x6d2b79f5) | 0
    let bits = Math.imul(state ^ (state >>> 15), 1 | state)
    bits = (bits + Math.imul(bits ^ (bits >>> 7), 61 | bits)) ^ bits
    return ((bits ^ (bits >>> 14)) >>> 0) / 2 ** 32
  }
  const int = (min: number, max: number) => min + Math.floor(next() * (max - min + 1))
  const pick = <A>(items: ReadonlyArray<A>) => items[int(0, items.length - 1)]
  return { int, pick, chance: (share: number) => next() < share }
}

/** Values that do not come back as they were sent. */
const MEASURES = {
  amount: ["1.005", "2", "3.10", "1e1", undefined],
  at: ["2026-01-31T12:00:00Z", "2026-01-31 13:00:00.1234567+01", null],
  doc: [{ long: 1, b: [1.5, { z: null, a: "" }] }, [], null],
  ratio: [0.1, 1 / 3, 16777217, undefined]
}
const NESTING = ["savepoint", "unsent", "fail", "die"]

/** Makes the steps of one record, whose ids start at `base`. */
const stepMaker = ({ int, pick, chance }: ReturnType<typeof diceOf>, mix: Mix, base: number) => {
  const id = () => base + int(0, mix.keys - 1)
  const keyed = mix.tables.filter((table) => keysOf(table).length > 0)
  const row = (table: string, sound = mix.faultless) => ({
    id: id(),
    spelling: int(0, 2),
    ref: table !== "pairs" && chance(0.3) ? null : id(),
    n: chance(0.2) ? undefined : !sound && chance(0.06) ? -1 : int(0, 9),
    ...(table === "measures" && Object.fromEntries(Object.entries(MEASURES).map(([name, all]) => [name, pick(all)])))
  })
  const on = (table: string) => {
    const key = pick(keysOf(table)) ?? ["id"]
    const given = row(table)
    if (key.includes("ref")) given.ref ??= id()
    // A change below zero breaks the CHECK only at some of the values that a hot row passes through.
    return { table, key, row: given, follows: chance(0.4), change: int(mix.faultless ? 0 : -6, 6) }
  }
  const lines = (table: string) => (table === "orders" ? range(int(0, 3)).map(() => row("lines")) : [])
  const lookup = (table: string) => ({ ...on(table), lines: lines(table) })
  const sets = ["given", "given", "value", "sum", "nothing", "greater", "change"]

  const makers = {
    add: () => {
      const table = mix.faultless ? "plain" : pick(mix.tables)
      return { ...on(table), more: table === "plain" ? range(int(0, 3)).map(() => row(table)) : [] }
    },
    upsert: () => ({ ...on(pick(keyed)), set: pick(sets) }),
    upsertMany: () => {
      // Rows of one call may refer to each other in any order, which single statements could not.
      const step = on(pick(mix.tables.filter((it) => it === "partial" || (keyed.includes(it) && it !== "tree"))))
      return { ...step, op: "upsert", set: pick(sets), more: range(int(0, 3)).map(() => row(step.table)) }
    },
    find: () => lookup(pick(keyed)),
    create: () => {
      const step = lookup(pick(keyed))
      // Most are new. Where none may fail, the id is the record's own.
      const fresh = mix.faultless || chance(0.6)
      if (fresh) Object.assign(step, { follows: false, row: { ...step.row, id: int(1000, 9_999_999) } })
      return { ...step, readBack: chance(0.5) }
    },
    update: () => ({
      ...on(pick(keyed)),
      set: pick(["value", "change", "change", ...(mix.faultless ? [] : ["ref", "id"])]),
      to: row("plain")
    }),
    delete: () => ({ ...on(pick(mix.tables)), ...(chance(0.3) && { key: pick([["ref"], ["id", "ref"]]) }) }),
    getOrCreate: () => lookup(pick(keyed)),
    rawRead: () => ({ table: pick(mix.tables), through: pick(["table", "view", "function"]), drizzle: chance(0.5) }),
    rawWrite: () => {
      const how = pick(["insert", "update", "delete", "with", "move", "function"])
      // Only ids that Tx takes from a sequence are sure to rise in record order.
      const fit = mix.tables.filter((table) => how !== "insert" || !withGeneratedIds.includes(table))
      return { ...on(how === "move" || how === "function" ? "parents" : pick(fit)), how, drizzle: chance(0.5) }
    },
    savepoint: () => ({ steps: range(int(0, 3)).map(() => step(NESTING)), undo: chance(0.4), sends: true }),
    // A bad row that is rolled back unsent fails nothing, where plain SQL refuses it. So these rows are sound.
    unsent: () => ({
      op: "savepoint",
      steps: [
        { op: "add", table: "plain", row: row("plain", true), more: [] },
        { op: "upsert", table: "parents", key: ["id"], row: row("parents", true), set: "given" }
      ],
      undo: chance(0.7)
    }),
    sleep: () => ({ millis: int(0, 3) }),
    call: () => ({ millis: int(0, 2) })
  }
  const step = (except: ReadonlyArray<string> = []) => {
    const allowed = Object.entries(mix.steps).filter(([op]) => !except.includes(op))
    const op = pick(allowed.flatMap(([op, weight]) => range(weight * 2).map(() => op)))
    return { op, ...makers[op]?.() }
  }
  return step
}

/** All that a seed decides. After the first round of the mixes, it also leaves some kinds of step out. */
export const scenarioOf = (seed: number) => {
  const dice = diceOf(seed)
  const whole = mixes[seed % mixes.length]
  const kept = Object.entries(whole.steps).filter(([op]) => seed < mixes.length || op === "upsert" || dice.chance(0.75))
  const mix = { ...whole, steps: Object.fromEntries(kept) }
  const records = range(RECORDS).map((index) => {
    const base = mix.drifts ? index >> 2 : 0
    const step = stepMaker(dice, mix, base)
    return {
      index,
      base,
      keys: mix.keys,
      twin: dice.int(0, 2 * RECORDS),
      steps: range(dice.int(1, 4)).map(() => step())
    }
  })
  return {
    seed,
    mix,
    // As the handler gets them.
    records: JSON.parse(JSON.stringify(records)) as typeof records,
    dedupe: seed % 5 === 3,
    isolation: dice.pick(["serializable", "serializable", "repeatable read", "read committed"] as const),
    smallBatch: dice.int(2, 12)
  }
}

export type Scenario = ReturnType<typeof scenarioOf>

/** What one run of a record has read, and what its steps mean after that. The handler and the oracle share only this. */
export class Reading {
  readonly seen: Array<unknown> = []
  private last = 0

  constructor(readonly record: Scenario["records"][number]) {}

  see(row) {
    const { id, ref, n, amount, at, doc, ratio } = row ?? {}
    this.seen.push(row === undefined ? "absent" : JSON.stringify({ id, ref, n, amount, at, doc, ratio }))
    this.last = row === undefined ? 1 : n + (ref ?? 0)
  }

  /** The step's rows and key. One that `follows` takes its id and its `n` from the row that was read last. */
  resolve({ table, row, more = [], key = [], follows }) {
    const { base, keys } = this.record
    const first = follows ? { ...row, id: base + ((row.id + this.last) % keys), n: (this.last + 1) % 50 } : row
    const rows = [first, ...more].map((it) => spell(table, it))
    return { row: rows[0], rows, where: Object.fromEntries(key.map((column) => [column, rows[0][column]])) }
  }
}

export const spell = (table: string, { spelling, ...row }) => ({
  ...row,
  id: shapes[table].spellings?.(row.id)[spelling] ?? row.id
})
