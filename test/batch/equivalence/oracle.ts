import pg from "pg"
import { Reading, type Scenario, spell } from "./records.ts"
import { withGeneratedIds } from "./schema.ts"
import { rawStatement } from "./statements.ts"

/** The refusal of a row that Millrace may buffer. It fails the record, even inside a savepoint. */
class Uncatchable extends Error {}

const literal = (value: unknown) => {
  if (value === null) return "NULL"
  return pg.escapeLiteral(typeof value === "object" ? JSON.stringify(value) : String(value))
}
const assign = (row: object) => Object.entries(row).map(([column, value]) => `${column} = ${literal(value)}`)
const matching = (where: object) => assign(where).join(" AND ").replaceAll("= NULL", "IS NULL")
const insert = (table: string, row: object) =>
  `INSERT INTO ${table} AS t (${Object.keys(row)}) VALUES (${Object.values(row).map(literal)})`

const onConflict = (step, row, first) => {
  const given = Object.keys(row).filter((column) => !step.key.includes(column))
  const overwrite = given.length === 0 ? undefined : given.map((column) => `${column} = excluded.${column}`).join()
  const set = {
    given: overwrite,
    value: `n = ${first.ref ?? 3}`,
    sum: "n = t.n * 2 % 11 + excluded.n",
    greater: overwrite && `${overwrite} WHERE excluded.n > t.n`,
    change: `n = t.n + ${step.change}`
  }[step.set]
  const action = set === undefined ? "NOTHING" : `UPDATE SET ${set}`
  if (step.table === "partial") return `ON CONFLICT (id) WHERE ref IS NULL DO ${action}`
  return `ON CONFLICT (${step.key}) DO ${action}`
}

const updateSet = (step, { id: _id, ref: _ref, ...values }) =>
  ({
    value: assign({ ...values, n: values.n ?? 0 }),
    change: `n = n + ${step.change}`,
    ref: assign({ ref: step.to.ref }),
    id: assign({ id: spell(step.table, step.to).id })
  })[step.set]

/** Times stay as the server spells them, as they do in the models. */
const types = {
  getTypeParser: (oid: number) => (oid === pg.types.builtins.TIMESTAMPTZ ? String : pg.types.getTypeParser(oid))
}

/** The same records as plain SQL, with one transaction for each and none of our code. */
export const runPlainly = async (client: pg.Client, { records, dedupe }: Scenario) => {
  const query = async (text: string) => (await client.query({ text, types })).rows
  const write = (text: string) => query(text).catch((error) => Promise.reject(new Uncatchable(error.message)))
  const addLines = async (step, order) => {
    for (const line of order === undefined ? [] : step.lines)
      await write(insert("lines", { ...spell("lines", line), owner: order.generated }))
  }

  const onRow = async (step, reading: Reading) => {
    const { table } = step
    const { row, rows, where } = reading.resolve(step)
    const find = async (key: object) => (await query(`SELECT * FROM ${table} WHERE ${matching(key)}`))[0]
    switch (step.op) {
      case "add":
        for (const it of rows) await write(insert(table, it))
        return
      case "upsert":
        for (const it of rows) await write(`${insert(table, it)} ${onConflict(step, it, row)}`)
        return
      case "getOrCreate": {
        // Only the conflict finds a key that is rounded when it is stored.
        const create = `${insert(table, row)} ON CONFLICT (${step.key}) DO UPDATE SET n = t.n RETURNING *`
        const stored = (await find(where)) ?? (await query(create))[0]
        reading.see(stored)
        return addLines(step, stored)
      }
      case "find": {
        const stored = await find(where)
        reading.see(stored)
        return addLines(step, stored)
      }
      case "create": {
        const [stored] = await write(`${insert(table, row)} RETURNING *`)
        const key = [stored.id, table === "pairs" ? stored.ref : null]
        reading.seen.push(withGeneratedIds.includes(table) ? "generated" : key)
        if (step.readBack) reading.see(stored)
        return addLines(step, stored)
      }
      case "update":
        return write(`UPDATE ${table} SET ${updateSet(step, row)} WHERE ${matching(where)}`)
      case "delete":
        return write(`DELETE FROM ${table} WHERE ${matching(where)}`)
    }
  }

  const perform = async (step, reading: Reading, made: { emits: Array<string>; calls: Array<number> }) => {
    switch (step.op) {
      case "rawRead":
      case "rawWrite":
        return reading.seen.push(await query(rawStatement(step, reading)))
      case "savepoint": {
        const emitted = made.emits.length
        await query("SAVEPOINT s")
        try {
          for (const inner of step.steps) await perform(inner, reading, made)
          if (step.undo) throw new Error("undo")
          return reading.seen.push("kept")
        } catch (error) {
          if (error instanceof Uncatchable) throw error
          made.emits.length = emitted
          await query("ROLLBACK TO s")
          return reading.seen.push("undone")
        }
      }
      case "emit":
        return made.emits.push(String(reading.record.index))
      case "call":
        return made.calls.push(reading.record.index)
      case "sleep":
        return
      case "fail":
      case "die":
        throw new Error(step.op)
      default:
        return onRow(step, reading)
    }
  }

  const result = { emits: [], calls: [], seen: [], committed: [], dead: new Map<number, string>() }
  const twins = new Set<number>()
  for (const record of records) {
    if (dedupe && twins.has(record.twin)) continue
    const reading = new Reading(record)
    const made = { emits: [], calls: [] }
    try {
      await query("BEGIN")
      for (const step of record.steps) await perform(step, reading, made)
      await query("COMMIT")
    } catch (error) {
      await query("ROLLBACK")
      result.dead.set(record.index, error.message)
      continue
    }
    twins.add(record.twin)
    result.committed.push(record.index)
    result.emits.push(...made.emits)
    result.calls.push(...made.calls)
    if (reading.seen.length > 0) result.seen.push(JSON.stringify([record.index, ...reading.seen]))
  }
  return result
}
