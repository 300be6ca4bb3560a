/** A point in the life of a claim or an outbox's batch that shows on the wire. A fault that strikes at one finds records in flight. */
export type Moment =
  (typeof moments)[number] | "the reply to a division" | `the reply to the outbox's ${"take" | "send"}`

/** Those that every claim passes. */
export const moments = [
  "a write",
  "COMMIT",
  "the reply to COMMIT",
  "the acknowledgement",
  "the reply to the acknowledgement"
] as const

/** Follows one connection, and names the moment that a chunk of its traffic is, if any. */
export type Reader = Readonly<Record<"request" | "reply", (text: string) => Moment | undefined>>

export const readPostgres = (): Reader => {
  // Only handlers run in serializable transactions, which sets them apart from Millrace's housekeeping.
  let inBatch = false
  let taking = false
  return {
    request: (text) => {
      taking = text.includes("INSERT INTO millrace.outbox_batches")
      if (text.includes("BEGIN")) inBatch = /serializable/i.test(text)
      if (!inBatch) return undefined
      if (text.includes("COMMIT\0")) return "COMMIT"
      return /COPY |INSERT INTO |UPDATE \S+ (AS \S+ )?SET /i.test(text) ? "a write" : undefined
    },
    reply: (text) => {
      if (!text.includes("COMMIT\0")) return undefined
      if (taking) return "the reply to the outbox's take"
      return inBatch ? "the reply to COMMIT" : undefined
    }
  }
}

/** A call for a claim, with the id of one to acknowledge after its options. */
const EXCHANGE = /"maxRecordBytes".*\r\n\$\d+\r\n\d{16}-/

export const readRedis = (): Reader => {
  let acknowledging = false
  let dividing = false
  let sending = false
  return {
    request: (text) => {
      dividing ||= text.includes('"indexes":')
      sending ||= text.includes('"atOnce":')
      // No other script has an empty JSON array among its arguments: here, the redeliveries.
      if (!text.includes("\r\n[]\r\n") && !EXCHANGE.test(text)) return undefined
      acknowledging = true
      return "the acknowledgement"
    },
    reply: (text) => {
      // The ids of the two parts.
      if (dividing && /\*2\r\n(\$\d+\r\n\d+-\S+\r\n){2}/.test(text)) {
        dividing = false
        return "the reply to a division"
      }
      if (sending && !acknowledging && /^:1\r$/m.test(text)) {
        sending = false
        return "the reply to the outbox's send"
      }
      if (!acknowledging || !/^:[01]\r$/m.test(text)) return undefined
      acknowledging = false
      return "the reply to the acknowledgement"
    }
  }
}
