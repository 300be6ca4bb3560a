import { Effect, Fiber, Schedule } from "effect"
import { expect, test } from "vitest"
import { overruleHolds, readHolds } from "../../../src/source/hold.ts"
import { readStatus } from "../../../src/source/operate/status.ts"
import { pipeline, range } from "../../support/pipeline.ts"
import { openSession, testDatabase } from "../../support/servers.ts"
import { handlerOf } from "./handler.ts"
import { mixes } from "./mixes.ts"
import { runPlainly } from "./oracle.ts"
import { RECORDS, type Scenario, scenarioOf } from "./records.ts"
import { ddl, reset, rowText, tables, withGeneratedIds } from "./schema.ts"

// EQUIVALENCE_SEEDS=500 sweeps more seeds, and `-t "seed 123:"` then runs one of them.
const scenarios = range(Number(process.env.EQUIVALENCE_SEEDS ?? mixes.length)).map(scenarioOf)

const readTables = async (db) => {
  const read = async (names: Array<string>, order: string) => {
    const arrays = names.map((it) => `ARRAY(SELECT ${rowText(it)} FROM ${it} t ORDER BY ${order}) AS ${it}`)
    return (await db.query(`SELECT ${arrays}`))[0]
  }
  // The oracle's ids rise in record order, so the same ranking shows that ours do.
  return { rows: await read(tables, "1"), byGeneratedId: await read(withGeneratedIds, "generated") }
}

/** No evidence comes against the last record to reach a trigger or a column. An operator then has to decide. */
const overrulingHolds = async <A>(p, settings, run: Promise<A>) => {
  const queue = p.queueConfig(settings)
  const overrule = Effect.gen(function* () {
    if ((yield* readStatus(p.redis.client, queue)).state !== "held") return
    const ids = (yield* readHolds(p.redis.client, queue)).map(({ id }) => id)
    yield* overruleHolds(p.redis.client, queue, ids)
  })
  const operator = Effect.runFork(Effect.repeat(overrule, Schedule.spaced(100)))
  return run.finally(() => Effect.runPromise(Fiber.interrupt(operator)))
}

const isSubsequence = (part: Array<number>, whole: Array<number>) =>
  whole.reduce((matched, item) => matched + Number(part[matched] === item), 0) === part.length

/** Names the first record that saw or ended otherwise than in the oracle, with the records that led up to it. */
const firstDifference = ({ records }: Scenario, plain, batched) => {
  const fate = ({ seen, dead }, index: number) =>
    dead.has(index) ? "dead" : seen.find((it) => it.startsWith(`[${index},`))
  const at = records.findIndex(({ index }) => fate(plain, index) !== fate(batched, index))
  if (at === -1) return "Every record saw and ended the same."
  return [
    `Record ${at} is the first to differ.`,
    `Plain SQL: ${plain.dead.get(at) ?? fate(plain, at)}`,
    `Batched: ${batched.dead.get(at) ?? fate(batched, at)}`,
    ...records.slice(Math.max(0, at - 5), at + 1).map(({ index, steps }) => `${index} ${JSON.stringify(steps)}`)
  ].join("\n")
}

for (const scenario of scenarios) {
  const { seed, mix, records, isolation, dedupe } = scenario

  test(`seed ${seed}: batches of any size give the result of plain SQL, with ${mix.name}`, async () => {
    const p = await pipeline(`${ddl}; ${reset(mix.tables)}`)
    const plain = await runPlainly(await openSession(p.db), scenario)
    const expected = await readTables(p.db)
    const takeEmits = async (queue: string) =>
      ((await p.redis.client.rpop(queue, 100 * RECORDS)) ?? []) as Array<string>
    let reasonsAlone: Map<number, string> | undefined

    for (const batchSize of [1, scenario.smallBatch, RECORDS]) {
      await p.db.query(reset(mix.tables))
      const { handler, outside } = handlerOf(scenario)
      const settings = { name: `by${batchSize}`, ordered: true, batchSize }
      const letters = await overrulingHolds(p, settings, p.run(handler, records, settings))
      const indexes = letters.map(({ text }) => JSON.parse(text).index)
      const dead = new Map(letters.map(({ reason }, i) => [indexes[i], `${reason?.sqlstate} ${reason?.message}`]))
      const [seen, emits] = [await takeEmits("seen"), await takeEmits("out")]
      const setting = `Seed ${seed}, batch size ${batchSize}, ${isolation}${dedupe ? ", dedupe" : ""}`
      const context = `${setting}. ${firstDifference(scenario, plain, { seen, dead })}\n`

      expect(
        { dead: indexes, seen, emits, committed: outside.committed, ...(await readTables(p.db)) },
        context
      ).toEqual({
        dead: [...plain.dead.keys()],
        seen: plain.seen,
        emits: plain.emits,
        committed: plain.committed,
        ...expected
      })
      reasonsAlone ??= dead
      expect(dead, `${setting}: the reasons of batch size 1`).toEqual(reasonsAlone)
      expect(outside.overlaps, `${setting}: outside calls at once`).toBe(0)
      // A failure may make its neighbours call again.
      if (dead.size === 0) expect(outside.calls, `${setting}: outside calls`).toEqual(plain.calls)
      else expect(isSubsequence(plain.calls, outside.calls), `${setting}: calls ${outside.calls}`).toBe(true)
    }
  })
}

test("the mixes meet each kind of failure, and still commit many of their records", async () => {
  const client = await openSession(await testDatabase(ddl))
  const causes: Array<string> = []
  for (const scenario of range(mixes.length).map(scenarioOf)) {
    await client.query(reset(scenario.mix.tables))
    const { dead, committed } = await runPlainly(client, scenario)
    expect(committed.length, scenario.mix.name).toBeGreaterThan(RECORDS / 3)
    if (scenario.mix.faultless) expect([...dead], scenario.mix.name).toEqual([])
    causes.push(...dead.values())
  }
  // Any other cause would be a slip in the oracle's own SQL.
  const kinds = causes.map((it) => /check|foreign key|unique|not-null|thirds|^fail$|^die$/.exec(it)?.[0] ?? it)
  expect(new Set(kinds)).toEqual(new Set(["check", "foreign key", "unique", "not-null", "thirds", "fail", "die"]))
})
