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

/**
 * Runs `COPY … FROM STDIN`. pg-copy-streams can throw out of a socket event when the server refuses a row while data is
 * still draining. With all data at hand, the exchange is just this.
 */
export const sendCopy = (client: pg.PoolClient, statement: string, data: Buffer): Promise<void> =>
  new Promise((done, fail) =>
    client.query({
      submit: (wire: pg.Connection) => wire.query(statement),
      handleCopyInResponse: (wire: Wire) => {
        for (let at = 0; at < data.length; at += COPY_MESSAGE_BYTES) {
          wire.sendCopyFromChunk(data.subarray(at, at + COPY_MESSAGE_BYTES))
        }
        wire.endCopyFrom()
      },
      handleCommandComplete: () => {},
      handleReadyForQuery: () => done(),
      handleError: fail
    })
  )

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
    wire.on("error", () => {})
    wire.on("end", () => {
      clearTimeout(timer)
      done()
    })
    if (host.startsWith("/")) wire.connect(`${host}/.s.PGSQL.${port}`)
    else wire.connect(port, host)
  })
