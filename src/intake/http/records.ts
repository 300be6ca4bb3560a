import { setImmediate } from "node:timers/promises"
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import type { QueueConfig } from "../../config/config.ts"
import { UnreadableText } from "../../config/encoding.ts"
import type { Lines } from "../../reader/lines.ts"
import { readRecordFile } from "../../reader/records.ts"
import { whyUnfit } from "../../record/flat.ts"
import { isGzip } from "../../record/gzip.ts"
import { type Limit, tooLarge } from "./body.ts"
import type { Share } from "./budget.ts"
import { Refusal } from "./refusal.ts"

type Records = Either.Either<ReadonlyArray<Buffer>, Refusal>

/** JSON Lines has no registered type, and senders use all of these. */
export const isLinesType = (contentType = ""): boolean =>
  /^(application|text)\/(x-)?(ndjson|jsonl|json-?lines|ldjson)\s*(;|$)/i.test(contentType)

/** A request is one Redis command, and Redis 6.2 takes no more than 2^20 arguments. */
const MAX_LINES = 1_000_000

/** Roughly what a line costs beside its bytes, until it is pushed. */
const LINE_OVERHEAD_BYTES = 400

/** The limits are checked after each piece of this size. */
const PIECE_BYTES = 64 * 1024

const STILL_PACKED = new Refusal(400, "The lines are still gzip. Compress them once, and send Content-Encoding: gzip")

export const recordLimit = ({ maxRecordBytes }: QueueConfig): Limit => ({
  bytes: maxRecordBytes,
  key: "the queue's max_record_bytes"
})

export const asOneRecord = (body: Buffer, queue: QueueConfig): Records => {
  const why = body.length === 0 ? "it is empty. Send the record in it" : whyUnfit(queue, body)
  return why === undefined ? Either.right([body]) : Either.left(new Refusal(400, `The body is no record: ${why}`))
}

/** The records that `millrace push` would find in a file of these bytes. */
export const asLines = (
  body: Buffer,
  queue: QueueConfig,
  share: Share
): Effect.Effect<ReadonlyArray<Buffer>, Refusal> =>
  // The reader would inflate it beyond every limit.
  isGzip(body) ? Effect.fail(STILL_PACKED) : Effect.flatten(Effect.promise(() => readLines(body, queue, share)))

/** A large body takes seconds to read, so other requests get a turn between its pieces. */
async function* inPieces(body: Buffer): AsyncGenerator<Buffer> {
  for (let start = 0; start < body.length; start += PIECE_BYTES) {
    if (start > 0) await setImmediate()
    yield body.subarray(start, start + PIECE_BYTES)
  }
}

const readLines = async (body: Buffer, queue: QueueConfig, share: Share): Promise<Records> => {
  const records: Array<Buffer> = []
  const add = (lines: Lines): Refusal | undefined => {
    for (const [i, record] of lines.records.entries()) {
      if (record.length > queue.maxRecordBytes) return tooLarge(`Line ${lines.lineNumbers[i]}`, recordLimit(queue))
      const why = whyUnfit(queue, record)
      if (why !== undefined) return new Refusal(400, `Line ${lines.lineNumbers[i]} is no record: ${why}`)
      records.push(record)
    }
    // The reader's end counts one more line, which is empty if the body ends with a line feed.
    if (records.length > MAX_LINES || lines.lastLine > MAX_LINES + 1) {
      return new Refusal(413, `The body has more than ${MAX_LINES} lines. Send it in parts`)
    }
    return share.take(lines.records.length * LINE_OVERHEAD_BYTES)
  }
  try {
    for await (const lines of readRecordFile(inPieces(body))) {
      const refusal = add(lines)
      if (refusal !== undefined) return Either.left(refusal)
    }
    return Either.right(records)
  } catch (error) {
    if (!(error instanceof UnreadableText)) throw error
    return Either.left(new Refusal(400, `The body cannot be read as lines: ${error.message}`))
  }
}
