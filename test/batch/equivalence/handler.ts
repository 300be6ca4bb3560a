import { setTimeout } from "node:timers/promises"
import { SqlClient } from "@effect/sql"
import { sql } from "drizzle-orm"
import { Effect, Schema } from "effect"
import { Handler, Payload, Tx } from "millrace"
import { Reading, type Scenario, spell } from "./records.ts"
import { models } from "./schema.ts"
import { rawStatement } from "./statements.ts"

const upsertOptions = (step, row) => {
  const model = models[step.table]
  const options = {
    value: { set: { n: row.ref ?? 3 } },
    sum: { set: { n: sql`${model.n} * 2 % 11 + excluded.n` } },
    nothing: { set: {} },
    greater: { setWhere: sql`excluded.n > ${model.n}` },
    change: { set: { n: sql`${model.n} + ${step.change}` } }
  }[step.set]
  return {
    target: step.key.map((column) => model[column]),
    ...(step.table === "partial" && { targetWhere: sql`ref IS NULL` }),
    ...options
  }
}

const updateSet = (step, { id: _id, ref: _ref, ...values }) =>
  ({
    value: { ...values, n: values.n ?? 0 },
    change: { n: sql`${models[step.table].n} + ${step.change}` },
    ref: { ref: step.to.ref },
    id: { id: spell(step.table, step.to).id }
  })[step.set]

const addLines = (step, order) =>
  order === undefined || step.lines.length === 0
    ? Effect.void
    : Tx.add(
        models.lines,
        step.lines.map((line) => ({ ...spell("lines", line), owner: order.generated }))
      )

/** The steps on a row, through Tx. */
const onRow = Effect.fnUntraced(function* (step, reading: Reading) {
  const model = models[step.table]
  const { row, rows } = reading.resolve(step)
  const { where } = reading.resolve(step)
  switch (step.op) {
    case "add":
      return yield* Tx.add(model, rows.length === 1 ? row : rows)
    case "upsert":
      if (step.more) return yield* Tx.upsert(model, rows, upsertOptions(step, row))
      return yield* Tx.upsert(model, row, upsertOptions(step, row))
    case "getOrCreate": {
      const stored = yield* Tx.getOrCreate(model, row, { target: step.key.map((column) => model[column]) })
      reading.see(stored)
      return yield* addLines(step, stored)
    }
    case "find": {
      const stored = yield* Tx.find(model, where)
      reading.see(stored)
      return yield* addLines(step, stored)
    }
    case "create": {
      // Its row may be buffered, so a savepoint cannot count on catching a refusal.
      const key = yield* Effect.orDie(Tx.create(model, row))
      reading.seen.push("generated" in key ? "generated" : [key.id, key.ref ?? null])
      if (step.readBack) reading.see(yield* Tx.find(model, key))
      return yield* addLines(step, key)
    }
    case "update":
      return yield* Tx.update(model, where, updateSet(step, row))
    case "delete":
      return yield* Tx.delete(model, where)
  }
})

/** The handler, and what the outside world has noticed of it. */
export const handlerOf = ({ dedupe, isolation }: Scenario) => {
  const outside = { calls: [] as Array<number>, overlaps: 0, committed: [] as Array<number> }
  let calling = 0
  const call = async (index: number, millis: number) => {
    outside.calls.push(index)
    if (calling++ > 0) outside.overlaps++
    await setTimeout(millis)
    calling--
  }

  const perform = Effect.fnUntraced(function* (step, reading: Reading) {
    const { index } = reading.record
    switch (step.op) {
      case "rawRead":
      case "rawWrite": {
        const text = rawStatement(step, reading)
        const rows = yield* step.drizzle
          ? Tx.query(async (db) => (await db.execute(text)).rows)
          : (yield* SqlClient.SqlClient).unsafe(text)
        return reading.seen.push(rows)
      }
      case "savepoint": {
        const client = yield* SqlClient.SqlClient
        const body = Effect.gen(function* () {
          for (const inner of step.steps) yield* perform(inner, reading)
          // Inside a savepoint, any statement sends all the buffered rows.
          if (step.sends) yield* client`SELECT`
          if (step.undo) yield* Effect.fail("undo")
        })
        return reading.seen.push((yield* Effect.isSuccess(client.withTransaction(body))) ? "kept" : "undone")
      }
      case "emit":
        return yield* Tx.emit("out", String(index))
      case "sleep":
        return yield* Effect.sleep(step.millis)
      case "call":
        return yield* Effect.promise(() => call(index, step.millis))
      case "fail":
        return yield* Effect.fail(`failed after ${JSON.stringify(reading.seen)}`)
      case "die":
        return yield* Effect.die("died")
      default:
        return yield* onRow(step, reading)
    }
  })

  const handler = Handler.make({
    payload: Payload.json(Schema.Any),
    isolation,
    dedupe: dedupe ? ({ twin }) => String(twin) : undefined,
    process: Effect.fnUntraced(function* (record) {
      const reading = new Reading(record)
      for (const step of record.steps) yield* perform(step, reading)
      if (reading.seen.length > 0) yield* Tx.emit("seen", JSON.stringify([record.index, ...reading.seen]))
      yield* Tx.afterCommit(Effect.sync(() => outside.committed.push(record.index)))
    })
  })
  return { handler, outside }
}
