import * as Effect from "effect/Effect"
import { readCommitted } from "../../postgres/direct.ts"
import type { OpenTransaction, Server } from "../../transaction/transaction.ts"
import type { Redirect } from "../core/reply.ts"

/** That a form was carried out. */
export interface Receipt {
  /** The request that did it. */
  readonly request: string
  readonly sentAtMs: number
  readonly ageMs: number
  /** Null if that request ended in a page. Undefined while it runs, and for ever if its console died. */
  readonly answer: Redirect | null | undefined
}

/** The table `millrace.receipts`. Nothing here waits long or fails: Redis's pages must work without PostgreSQL. */
export interface Receipts {
  readonly find: (id: string) => Effect.Effect<Receipt | "none" | "unknown">
  /** Writes the receipt in the transaction, if that has changed anything. Throws if another request has written it. */
  readonly sign: (id: string, request: string, transaction: OpenTransaction) => Promise<boolean>
  readonly finish: (id: string, request: string, answer: Redirect | null) => Effect.Effect<void>
  readonly discard: (id: string, request: string) => Effect.Effect<void>
}

const WAIT_MS = 2_000

/** By the catalog alone, which raises no error: the transaction may be a page's own, under a role that it has set. */
const IS_USABLE = `
  SELECT FROM pg_class receipts JOIN pg_namespace schema ON schema.oid = relnamespace
  WHERE nspname = 'millrace' AND relname = 'receipts' AND has_schema_privilege(schema.oid, 'USAGE')
    AND (SELECT bool_and(has_table_privilege(receipts.oid, it)) FROM unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) it)
    AND current_setting('transaction_read_only') = 'off'`

const FIND = `
  SELECT request, answer, (extract(epoch FROM sent_at) * 1000)::float8 AS "sentAtMs",
    (extract(epoch FROM clock_timestamp() - sent_at) * 1000)::float8 AS "ageMs"
  FROM millrace.receipts WHERE id = $1`

/** Waits for a transaction that holds the same id. The update changes nothing, and gives the row that is there. */
const SIGN = `
  INSERT INTO millrace.receipts (id, request) VALUES ($1, $2)
  ON CONFLICT (id) DO UPDATE SET request = receipts.request RETURNING request`

const FINISH = `
  WITH pruned AS (DELETE FROM millrace.receipts WHERE sent_at < now() - interval '30 days' AND id <> $1)
  INSERT INTO millrace.receipts (id, request, answer) VALUES ($1, $2, $3)
  ON CONFLICT (id) DO UPDATE SET answer = $3 WHERE receipts.request = $2`

const UNUSABLE =
  "The console cannot use the table millrace.receipts, so a form that is sent again after a restart, or to another " +
  "console, is carried out again. Run `millrace initdb`, and if this role does not own the table: " +
  "GRANT SELECT, INSERT, UPDATE, DELETE ON millrace.receipts"

type Row = Omit<Receipt, "answer"> & { readonly answer: string | null }

export const openReceipts = (server: Server): Effect.Effect<Receipts> =>
  Effect.map(Effect.once(Effect.logWarning(UNUSABLE)), (warn): Receipts => {
    /** Undefined if the table cannot be reached. */
    const ask = (text: string, values: Array<unknown>): Effect.Effect<ReadonlyArray<Row> | undefined> =>
      readCommitted(server, async (connection) => {
        if ((await connection.query(IS_USABLE)).rowCount === 0) return undefined
        return (await connection.query<Row>({ text, values })).rows
      }).pipe(
        Effect.tap((rows) => (rows === undefined ? warn : Effect.void)),
        Effect.interruptible,
        Effect.disconnect,
        Effect.timeout(WAIT_MS),
        Effect.orElseSucceed(() => undefined)
      )
    return {
      find: (id) =>
        Effect.map(ask(FIND, [id]), (rows) => {
          if (rows?.[0] === undefined) return rows === undefined ? "unknown" : "none"
          return { ...rows[0], answer: rows[0].answer === null ? undefined : JSON.parse(rows[0].answer) }
        }),
      sign: async (id, request, { server: its, send }) => {
        if (its !== server) return false
        if ((await send(`${IS_USABLE} AND pg_current_xact_id_if_assigned() IS NOT NULL`)).rowCount === 0) return false
        const { rows } = await send<Pick<Row, "request">>({ text: SIGN, values: [id, request] })
        if (rows[0]?.request !== request) throw new Error("Another request has carried this form out")
        return true
      },
      finish: (id, request, answer) => Effect.asVoid(ask(FINISH, [id, request, JSON.stringify(answer)])),
      discard: (id, request) =>
        Effect.asVoid(ask("DELETE FROM millrace.receipts WHERE id = $1 AND request = $2", [id, request]))
    }
  })
