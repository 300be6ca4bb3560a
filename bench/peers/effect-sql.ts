import * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import { Redis } from "ioredis"
import { Payload } from "millrace"
import { Reading } from "../workloads/base/schema.ts"
import { readAssignment, startClock } from "./assignment.ts"

const concurrency = 8
const { postgresUrl, redisUrl, queue } = readAssignment()
const decode = Schema.decode(Payload.json(Reading))
const redis = new Redis(redisUrl)
await redis.ping()

const program = Effect.gen(function* () {
  const sql = yield* PgClient.PgClient
  const drain = Effect.gen(function* () {
    while (true) {
      const record = yield* Effect.tryPromise(() => redis.rpopBuffer(queue))
      if (record === null) return
      const reading = yield* decode(record)
      yield* sql.withTransaction(sql`INSERT INTO readings ${sql.insert(reading)}`)
    }
  })
  // Opens the pool's connections.
  yield* Effect.scoped(Effect.replicateEffect(sql.reserve, concurrency))
  startClock()
  yield* Effect.replicateEffect(drain, concurrency, { concurrency })
})

const client = PgClient.layer({ url: Redacted.make(postgresUrl), maxConnections: concurrency })
await Effect.runPromise(Effect.provide(program, client))
redis.disconnect()
