import { hash } from "node:crypto"
import pg from "pg"

type Statement<Row> = (on: pg.Pool | pg.ClientBase, ...values: Array<unknown>) => Promise<Array<Row>>

/** A statement that each connection prepares once. */
export const prepared = <Row extends pg.QueryResultRow = never>(text: string): Statement<Row> => {
  const name = hash("md5", text)
  return async (on, ...values) => (await on.query<Row>({ name, text, values })).rows
}

/** There is no rollback, because any failure ends the peer's process. */
export const transaction = async (client: pg.ClientBase, body: () => Promise<unknown>): Promise<void> => {
  await client.query("BEGIN")
  await body()
  await client.query("COMMIT")
}

export const pooledTransaction = async (
  pool: pg.Pool,
  body: (client: pg.ClientBase) => Promise<unknown>
): Promise<void> => {
  const client = await pool.connect()
  await transaction(client, () => body(client)).finally(() => client.release())
}

/** For a row that the workload's own records or seed have made. */
export const present = <Row>(row: Row | undefined): Row => {
  if (row === undefined) throw new Error("A row that the workload needs is missing")
  return row
}

export const escapeText = (text: string): string =>
  text.replace(/[\\\t\n\r]/g, (character) => JSON.stringify(character).slice(1, -1))

/** Loads lines of COPY's text format into a target such as `readings (seq, name)`. */
export const copy = (client: pg.Client, target: string, lines: ReadonlyArray<string>): Promise<void> =>
  new Promise((resolve, reject) => {
    const query = new pg.Query(`COPY ${target} FROM STDIN`)
    query.on("end", () => resolve()).on("error", reject)
    const handleCopyInResponse = (connection: { sendCopyFromChunk(chunk: Buffer): void; endCopyFrom(): void }) => {
      connection.sendCopyFromChunk(Buffer.from(`${lines.join("\n")}\n`))
      connection.endCopyFrom()
    }
    client.query(Object.assign(query, { handleCopyInResponse }))
  })
