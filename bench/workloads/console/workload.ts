import { fileURLToPath } from "node:url"
import * as Effect from "effect/Effect"
import { Stopped } from "../../../harness/exit.ts"
import { migrate, type Route, startMillrace } from "../../../harness/millrace.ts"
import { pushRecords, type Servers } from "../../../harness/servers.ts"
import { counted } from "../../../harness/text.ts"
import type { Failure } from "../../../src/cli/exit.ts"
import { command } from "../../../src/redis/connection.ts"
import { queueKeys } from "../../../src/redis/keys.ts"

export const orders: Route = {
  queue: "orders",
  table: "orders",
  handler: fileURLToPath(new URL("handler.ts", import.meta.url))
}

/** Orders 1 to `rows` with one of 20 tags each, and a tenth as many customers. Only `id` follows the order on disk. */
export const fillTables = (servers: Servers, rows: number): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const customers = Math.floor(rows / 10)
    yield* migrate(servers, orders)
    // As a replica, so that the load does not check each foreign key.
    yield* servers.sql.unsafe(`
      SET LOCAL session_replication_role = replica;
      INSERT INTO tags SELECT n, 'Tag ' || n FROM generate_series(1, 20) n;
      INSERT INTO customers SELECT n, 'Customer ' || left(md5('c' || n), 12) FROM generate_series(1, ${customers}) n;
      INSERT INTO orders (reference, customer, amount, note, placed)
      SELECT 'ORD-' || left(md5(n::text), 16), 1 + abs(hashint4(n)::bigint) % ${customers},
        abs(hashint4(-n)::bigint) % 1000000 / 100.0,
        CASE WHEN n % 3 > 0 THEN 'Leave it at door ' || n % 997 || ', and ring twice' END,
        timestamptz '2025-01-01Z' + abs(hashint4(n + ${rows})::bigint) % 31536000 * interval '1 second'
      FROM generate_series(1, ${rows}) n;
      INSERT INTO order_tags SELECT n, 1 + n % 20 FROM generate_series(1, ${rows}) n`)
    yield* servers.sql`VACUUM ANALYZE`
    yield* servers.sql`CHECKPOINT`
  })

export const order = (index: number): object => ({
  reference: `NEW-${index}-X`,
  customer: 1,
  amount: index / 100,
  placed: "2026-01-02T03:04:05Z"
})

const faults: ReadonlyArray<(index: number) => object> = [
  (index) => ({ amount: `${index} EUR` }),
  () => ({ customer: undefined }),
  (index) => ({ customer: index + 0.5 }),
  () => ({ placed: "yesterday" })
]

export const reasonCount: number = faults.length

/** Has the real `millrace run` refuse that many records, no two alike, so that the reasons are its own. */
export const fillDeadLetters = (servers: Servers, count: number): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const { redis } = servers
    const record = (index: number) => JSON.stringify({ ...order(index), ...faults[index % reasonCount]?.(index) })
    yield* pushRecords(redis, orders.queue, count, record)
    yield* (yield* startMillrace(servers, orders, ["run"])).finished
    const dead = yield* command(redis, () => redis.llen(queueKeys({ name: orders.queue }, false).errors))
    if (dead === count) return
    return yield* new Stopped({ message: `The queue has ${counted(dead, "dead letter")}. Expected ${count}.` })
  }).pipe(Effect.scoped)
