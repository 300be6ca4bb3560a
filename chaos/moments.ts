/** A point in a claim's life that shows on the wire. A fault that strikes at one finds records in flight. */
export type Moment = (typeof moments)[number] | "the reply to a division"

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
  return {
    request: (text) => {
      if (text.includes("BEGIN")) inBatch = /serializable/i.test(text)
      if (!inBatch) return undefined
      if (text.includes("COMMIT\0")) return "COMMIT"
      return /COPY |INSERT INTO |UPDATE \S+ (AS \S+ )?SET /i.test(text) ? "a write" : undefined
    },
    reply: (text) => (inBatch && text.includes("COMMIT\0") ? "the reply to COMMIT" : undefined)
  }
}

export const readRedis = (): Reader => {
  let acknowledging = false
  let dividing = false
  return {
    request: (text) => {
      dividing ||= text.includes('"indexes":')
      // No other script has an empty JSON array among its arguments: here, the redeliveries.
      if (!text.includes("\r\n[]\r\n")) return undefined
      acknowledging = true
      return "the acknowledgement"
    },
    reply: (text) => {
      // The ids of the two parts.
      if (dividing && /\*2\r\n(\$\d+\r\n\d+-\S+\r\n){2}/.test(text)) {
        dividing = false
        return "the reply to a division"
      }
      if (!acknowledging || !/^:[01]\r$/m.test(text)) return undefined
      acknowledging = false
      return "the reply to the acknowledgement"
    }
  }
}
