import { UnreadableText } from "../config/encoding.ts"
import { fromBase64, fromExport } from "./encoded.ts"
import { JsonSplitter } from "./json.ts"
import { endOfLine, type Lines, makeUtf8Splitter, redisValueBytes } from "./lines.ts"
import { type Chunks, lookAhead } from "./look-ahead.ts"
import { readText } from "./text.ts"

/** How a file holds its records. docs/reference/commands.md describes each. */
export type Format = "lines" | "json" | "export" | "base64" | "whole"

export interface Reading {
  /** Left out, it is "json" for an array over several lines, and else "lines". */
  readonly format?: Format | undefined
  /** Each record is an object, so any array, or an object over several lines, makes it "json". For `push` those are lines. */
  readonly holdsObjects?: boolean
  readonly maxRecordBytes?: number
}

/** The records that a part of a file completed. */
export interface FilePart extends Lines {
  readonly format: Format
}

/**
 * The records of a file or a pipe, as soon as each is complete. Where the chunks are cut changes nothing.
 * At a fault it gives the records before it, and then throws `UnreadableText`.
 */
export async function* readRecordFile(input: Chunks, reading: Reading = {}): AsyncGenerator<FilePart, void> {
  const { maxRecordBytes = redisValueBytes } = reading
  if (reading.format === "whole") return yield* readWhole(input, maxRecordBytes)
  const text = readText(input, { refuseBinary: reading.format !== "lines" })
  const { verdict: format = "lines", chunks } =
    reading.format === undefined
      ? await lookAhead(text, makeDetector(reading.holdsObjects === true, maxRecordBytes))
      : { verdict: reading.format, chunks: text }
  const parts = format === "json" ? readJson(chunks, maxRecordBytes) : readLines(chunks, maxRecordBytes)
  for await (const part of parts) {
    if (format === "export") yield* mapRecords({ ...part, format }, fromExport)
    else if (format === "base64") yield* mapRecords({ ...part, format }, fromBase64)
    else yield { ...part, format }
  }
}

/** All records at once, for input that is known to fit in memory. */
export const allRecords = async (input: Chunks, reading?: Reading): Promise<Array<Buffer>> => {
  const parts: Array<ReadonlyArray<Buffer>> = []
  for await (const { records } of readRecordFile(input, reading)) parts.push(records)
  return parts.flat()
}

/** Lines may start with a bracket too, so the first value must prove to be JSON that goes on beyond its first line. */
const makeDetector = (holdsObjects: boolean, maxBytes: number): ((chunk: Buffer) => "json" | "lines" | undefined) => {
  const probe = new JsonSplitter(maxBytes)
  let first: string | undefined
  let leftBytes = maxBytes
  return (chunk) => {
    first ??= /[^ \t\r\n]/.exec(chunk.toString("latin1"))?.[0]
    if (holdsObjects && first === "[") return "json"
    if (first !== undefined && first !== (holdsObjects ? "{" : "[")) return "lines"
    try {
      probe.write(chunk.subarray(0, leftBytes))
      probe.take()
      leftBytes -= chunk.length
    } catch {
      leftBytes = 0
    }
    if (probe.layout === "several lines") return "json"
    return probe.layout === "one line" || leftBytes <= 0 ? "lines" : undefined
  }
}

async function* readLines(text: AsyncIterable<Buffer>, maxRecordBytes: number): AsyncGenerator<Lines> {
  const split = makeUtf8Splitter(maxRecordBytes)
  for await (const chunk of text) yield split(chunk)
  yield split(endOfLine)
}

async function* readJson(text: AsyncIterable<Buffer>, maxRecordBytes: number): AsyncGenerator<Lines> {
  const splitter = new JsonSplitter(maxRecordBytes)
  try {
    for await (const chunk of text) {
      splitter.write(chunk)
      yield splitter.take()
    }
    splitter.end()
    yield splitter.take()
  } catch (error) {
    yield splitter.take()
    throw error
  }
}

async function* readWhole(input: Chunks, maxRecordBytes: number): AsyncGenerator<FilePart, void> {
  const pieces: Array<Buffer> = []
  let bytes = 0
  for await (const chunk of input) {
    pieces.push(chunk)
    bytes += chunk.length
    if (bytes > maxRecordBytes) throw new UnreadableText({ message: `it is longer than ${maxRecordBytes} bytes` })
  }
  // An empty pipe more likely comes from a command that failed than holds an empty record.
  if (bytes > 0) yield { format: "whole", records: [Buffer.concat(pieces)], lineNumbers: [1], lastLine: 1 }
}

/** Turns each record into another. If one throws, those before it are given first. */
export function* mapRecords(part: FilePart, each: (record: Buffer, line: number) => Buffer): Generator<FilePart> {
  const records: Array<Buffer> = []
  try {
    for (const [index, record] of part.records.entries()) records.push(each(record, part.lineNumbers[index] ?? 0))
  } catch (error) {
    const lineNumbers = part.lineNumbers.slice(0, records.length)
    const lastLine = lineNumbers.at(-1)
    if (lastLine !== undefined) yield { ...part, records, lineNumbers, lastLine }
    throw error
  }
  yield { ...part, records }
}
