import pg from "pg"

/** How long a server may take to confirm a cancellation. */
export const CANCEL_MS = 2_000

/** The server drops a client that sends a message of 1 GB, which would pass for an outage. */
const COPY_MESSAGE_BYTES = 16 * 1024 * 1024

/** The parts of `pg`'s wire connection that its type declarations leave out. */
interface Wire extends pg.Connection {
  connect(portOrPath: number | string, host?: string): void
  requestSsl(): void
  cancel(processId: unknown, secretKey: unknown): void
  sendCopyFromChunk(chunk: Buffer): void
  endCopyFrom(): void
}

const ignore = (): void => {}

/**
 * Runs statements whose rows nobody reads, and adds each one's command tag to `tags`. `data` is for a COPY among them:
 * pg-copy-streams can throw out of a socket event when the server refuses a row while data is still draining.
 */
export const sendStatements = (
  client: pg.PoolClient,
  text: string,
  tags: Array<string>,
  data: Buffer = Buffer.alloc(0)
): Promise<void> =>
  new Promise((done, fail) => {
    client.query({
      submit: (wire: pg.Connection) => wire.query(text),
      handleCopyInResponse: (wire: Wire) => {
        wire.stream.cork()
        for (let at = 0; at < data.length; at += COPY_MESSAGE_BYTES) {
          wire.sendCopyFromChunk(data.subarray(at, at + COPY_MESSAGE_BYTES))
        }
        wire.endCopyFrom()
        wire.stream.uncork()
      },
      handleRowDescription: ignore,
      handleDataRow: ignore,
      handleCommandComplete: (message: { readonly text: string }) => tags.push(message.text),
      handleReadyForQuery: () => done(),
      handleError: fail
    })
  })

/** Runs one query with each of these parameters, in one round trip, and adds its rows to `results` as they come. */
export const sendRepeated = (
  client: pg.PoolClient,
  text: string,
  parameters: ReadonlyArray<ReadonlyArray<string | null>>,
  results: Array<Array<Record<string, unknown>>>
): Promise<void> =>
  new Promise((done, fail) => {
    let columns: ReadonlyArray<{ readonly name: string; readonly parse: (text: string) => unknown }> = []
    let texts: Array<ReadonlyArray<string | null>> = []
    const toRow = (row: ReadonlyArray<string | null>) =>
      Object.fromEntries(
        columns.map(({ name, parse }, i) => {
          const value = row[i] ?? null
          return [name, value === null ? null : parse(value)]
        })
      )
    let unreadable = false
    client.query({
      submit: (wire: pg.Connection) => {
        wire.stream.cork()
        wire.parse({ name: "", text, types: [] }, true)
        wire.describe({ type: "S", name: "" }, true)
        for (const values of parameters) {
          wire.bind({ values: [...values] }, true)
          wire.execute({}, true)
        }
        wire.sync()
        wire.stream.uncork()
      },
      handleRowDescription: ({ fields }: { readonly fields: ReadonlyArray<pg.FieldDef> }) => {
        columns = fields.map(({ name, dataTypeID }) => ({ name, parse: client.getTypeParser(dataTypeID) }))
      },
      handleDataRow: ({ fields }: { readonly fields: ReadonlyArray<string | null> }) => texts.push(fields),
      handleCommandComplete: () => {
        // A throw would leave through a socket event. The results simply end here.
        try {
          if (!unreadable) results.push(texts.map(toRow))
        } catch {
          unreadable = true
        }
        texts = []
      },
      handleReadyForQuery: () => done(),
      handleError: fail
    })
  })

/**
 * Asks the server to stop the client's statement. The protocol's own request needs no pooled connection, and PgBouncer
 * passes it on. It holds the session's secret key, so it is encrypted whenever the session is.
 */
export const sendCancel = (client: pg.PoolClient): Promise<void> =>
  new Promise((done) => {
    const { host, port, ssl } = client
    // See `Wire`.
    const wire = new pg.Connection({ ssl } as pg.ConnectionConfig) as Wire
    const cancel = () => wire.cancel(Reflect.get(client, "processID"), Reflect.get(client, "secretKey"))
    const timer = setTimeout(() => wire.stream.destroy(), CANCEL_MS)
    wire.on("connect", () => (ssl ? wire.requestSsl() : cancel()))
    wire.on("sslconnect", cancel)
    wire.on("error", ignore)
    wire.on("end", () => {
      clearTimeout(timer)
      done()
    })
    if (host.startsWith("/")) wire.connect(`${host}/.s.PGSQL.${port}`)
    else wire.connect(port, host)
  })
