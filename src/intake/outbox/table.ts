import * as Effect from "effect/Effect"
import pg from "pg"
import { DURABLE_COMMIT, OWN_STATEMENT_MS, withConnection } from "../../postgres/direct.ts"
import type { HasPool } from "../../postgres/pool.ts"
import type { QueueRef } from "../../redis/keys.ts"
import type { OutboxBatch } from "../../source/outbox.ts"

const literal = pg.escapeLiteral

/** A batch ends with the record that passes either bound. */
const MAX_BATCH_RECORDS = 5_000
const MAX_BATCH_BYTES = 2 ** 20

/** Another relay sends a batch that has waited this long. That is safe at any time, but would be double work. */
const TAKEOVER_SECONDS = 2

/**
 * A shorter statement timeout could refuse the same batch for ever. The tables are mostly empty, so their statistics are
 * no guide: with a backlog, any other plan would read all of it.
 */
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL statement_timeout = ${OWN_STATEMENT_MS}; SET LOCAL lock_timeout = 1000; SET LOCAL bytea_output = hex;
  SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off`

/**
 * Whole transactions go as one message, so a relay that freezes holds up no other, and PgBouncer needs no session.
 * Gives the rows of the last statement.
 */
const inOneMessage = <Row extends pg.QueryResultRow>(
  server: HasPool,
  ...transactions: ReadonlyArray<string>
): Effect.Effect<Array<Row>, unknown> =>
  withConnection(server, async (connection) => {
    const text = transactions.map((statements) => `${BEGIN}; ${statements}; COMMIT`).join("; ")
    return [await connection.query<Row>(text)].flat().at(-2)?.rows ?? []
  })

export interface Access {
  /** Someone has pushed, since the tables were last empty and vacuumed. */
  readonly isUsed: boolean
  /** The GRANT that our role lacks, if any. One that an earlier release was deployed with has none of it. */
  readonly missingGrant: string | undefined
}

/** By the catalog alone: a refused statement would fill the server's log for users who never push. */
const ACCESS = `
  SELECT sum(pg_relation_size(class.oid)) > 0 AS used, bool_and(has_table_privilege(class.oid, privilege)) AS allowed,
    quote_ident(current_user) AS role
  FROM pg_class class, unnest('{SELECT,INSERT,DELETE}'::text[]) privilege
  WHERE relnamespace = to_regnamespace('millrace') AND relname IN ('outbox', 'outbox_batches')`

export const readAccess = (server: HasPool): Effect.Effect<Access, unknown> =>
  withConnection(server, async (connection) => {
    const [row] = (await connection.query<{ used: boolean | null; allowed: boolean | null; role: string }>(ACCESS)).rows
    const grant = `GRANT SELECT, INSERT, DELETE ON millrace.outbox, millrace.outbox_batches TO ${row?.role};`
    return { isUsed: row?.used === true, missingGrant: row?.allowed === false ? grant : undefined }
  })

/** A queue that has records in the outbox. */
export interface Waiting {
  readonly queue: string
  readonly oldestSeconds: number
}

const names = (queues: ReadonlyArray<QueueRef>): string =>
  `ARRAY[${queues.map(({ name }) => literal(name)).join(", ")}]::text[]`

/** Those of these queues that have records in the outbox. */
export const readWaiting = (server: HasPool, queues: ReadonlyArray<QueueRef>): Effect.Effect<Array<Waiting>, unknown> =>
  inOneMessage<Waiting>(
    server,
    `SELECT name AS queue, extract(epoch FROM clock_timestamp() - since)::float8 AS "oldestSeconds"
    FROM unnest(${names(queues)}) name, least(
      (SELECT pushed_at FROM millrace.outbox WHERE queue = name ORDER BY id LIMIT 1),
      (SELECT pushed_at FROM millrace.outbox_batches WHERE queue = name)) since
    WHERE since IS NOT NULL`
  )

/** As `readWaiting`, for those who only watch. It finds none if our role may not look. */
export const readBacklog = (server: HasPool, queues: ReadonlyArray<QueueRef>): Effect.Effect<Array<Waiting>, unknown> =>
  Effect.flatMap(readAccess(server), ({ isUsed, missingGrant }) =>
    isUsed && missingGrant === undefined ? readWaiting(server, queues) : Effect.succeed([])
  )

/** Up to `limit` names beside these whose records have waited for `seconds`. It reads one index entry for each name. */
export const readStrays = (
  server: HasPool,
  queues: ReadonlyArray<QueueRef>,
  { seconds, limit }: { readonly seconds: number; readonly limit: number }
): Effect.Effect<Array<string>, unknown> =>
  inOneMessage<{ queue: string }>(
    server,
    `WITH RECURSIVE oldest AS (
      (SELECT queue, pushed_at FROM millrace.outbox ORDER BY queue, id LIMIT 1)
      UNION ALL
      SELECT next.* FROM oldest, LATERAL (
        SELECT queue, pushed_at FROM millrace.outbox WHERE queue > oldest.queue ORDER BY queue, id LIMIT 1) next
    )
    SELECT queue FROM (SELECT * FROM oldest WHERE queue <> ALL (${names(queues)}) LIMIT ${limit}) stray
    WHERE pushed_at < clock_timestamp() - interval '${seconds} seconds'`
  ).pipe(Effect.map((rows) => rows.map(({ queue }) => queue)))

/**
 * Gives the queue's batch, unless another holder has just taken it. If there is none, the first records that have
 * committed become one. Nothing remembers how far the ids have got.
 */
export const takeBatch = (
  server: HasPool,
  name: string,
  holder: string
): Effect.Effect<OutboxBatch | undefined, unknown> => {
  const queue = literal(name)
  const take = `SELECT ${DURABLE_COMMIT}, pg_advisory_xact_lock(hashtext('millrace.outbox'), hashtext(${queue}));
    WITH first AS (
      SELECT id, octet_length(record) AS size FROM millrace.outbox
      WHERE queue = ${queue} AND NOT EXISTS (SELECT FROM millrace.outbox_batches WHERE queue = ${queue})
      ORDER BY id LIMIT ${MAX_BATCH_RECORDS}
    ), bounds AS (
      SELECT min(id) AS low, max(id) AS high FROM (SELECT id, sum(size) OVER (ORDER BY id) - size AS before FROM first) sized
      WHERE before < ${MAX_BATCH_BYTES}
    ), taken AS (
      DELETE FROM millrace.outbox
      WHERE queue = ${queue} AND id BETWEEN (SELECT low FROM bounds) AND (SELECT high FROM bounds)
      RETURNING id, pushed_at, due_at IS NOT NULL AS later,
        coalesce((ceil(extract(epoch FROM due_at) * 1000)::bigint || ' ')::bytea, '') || record AS bytes
    )
    INSERT INTO millrace.outbox_batches (queue, holder, pushed_at, records, scheduled)
    SELECT ${queue}, ${literal(holder)}, min(pushed_at),
      coalesce(string_agg(int4send(length(bytes)) || bytes, '' ORDER BY id) FILTER (WHERE NOT later), ''),
      coalesce(string_agg(int4send(length(bytes)) || bytes, '' ORDER BY id) FILTER (WHERE later), '')
    FROM taken HAVING count(*) > 0`
  // After the commit, since the server may wait for us to read so much.
  const read = `SELECT id, origin, records, scheduled FROM millrace.outbox_batches
    WHERE queue = ${queue}
      AND (holder = ${literal(holder)} OR abs(extract(epoch FROM clock_timestamp() - taken_at)) > ${TAKEOVER_SECONDS})`
  return Effect.map(inOneMessage<OutboxBatch>(server, take, read), (rows) => rows[0])
}

/** A crash may undo this, which is harmless until the next batch is taken, and that commit makes both durable. */
export const deleteBatch = (server: HasPool, queue: string, { id }: OutboxBatch): Effect.Effect<unknown, unknown> =>
  inOneMessage(
    server,
    `SET LOCAL synchronous_commit = off;
    DELETE FROM millrace.outbox_batches WHERE queue = ${literal(queue)} AND id = ${literal(id)}`
  )

/** For a role that does not own the tables it does nothing. To shrink them it needs a moment in which nobody pushes. */
export const vacuum = (server: HasPool, shrink: boolean): Effect.Effect<unknown, unknown> =>
  withConnection(server, async (connection) => {
    const owned = "SELECT FROM pg_class WHERE oid = 'millrace.outbox'::regclass AND pg_has_role(relowner, 'USAGE')"
    if ((await connection.query(owned)).rowCount === 0) return
    connection.deadlineMs = 600_000
    await connection.query(`VACUUM (SKIP_LOCKED, TRUNCATE ${shrink}) millrace.outbox, millrace.outbox_batches`)
  })
