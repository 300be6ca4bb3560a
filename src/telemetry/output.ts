import { writeSync } from "node:fs"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"

type StandardStream = typeof process.stdout | typeof process.stderr

/** The most that one stream of one process keeps for a reader that lags. */
const MAX_UNSENT_BYTES = 8 * 1024 * 1024

/** What keeping a piece costs, beside its bytes. */
const OVERHEAD_BYTES = 128

/** A reader that takes nothing for this long has stalled, and is not waited for. */
const STALL_MS = 1_000

const RETRY_MS = 20

const neverSignalled = new Int32Array(new SharedArrayBuffer(4))

/**
 * Standard output or error, written so that a reader that stalls stops nothing. Node's own stream would block on a
 * terminal, and on a pipe would keep any amount in memory and lose it at exit.
 */
class Output {
  /** Words the line that stands where lines were dropped. */
  describeGap = (lines: number): string => `Dropped ${lines} lines here, while nobody read this output\n`
  private readonly unsent: Array<Buffer> = []
  private unsentBytes = 0
  private droppedLines = 0
  /** When the reader last took something, or had nothing to take. */
  private movedAtMs = 0
  private retry: NodeJS.Timeout | undefined

  constructor(private readonly stream: StandardStream) {
    process.on("exit", () => this.sendWhileRead(0))
  }

  get isSent(): boolean {
    return this.unsent.length === 0
  }

  write(bytes: Buffer): void {
    if (this.isSent) this.movedAtMs = performance.now()
    if (this.droppedLines === 0) this.sendWhileRead(MAX_UNSENT_BYTES)
    else this.send()
    if (this.droppedLines > 0 || this.unsentBytes > MAX_UNSENT_BYTES) this.droppedLines += countLines(bytes)
    else {
      this.keep(bytes)
      this.send()
    }
  }

  private keep(bytes: Buffer): void {
    this.unsent.push(bytes)
    this.unsentBytes += bytes.length + OVERHEAD_BYTES
  }

  /** Blocks until no more than `maxBytes` are left, or the reader has stalled. One that is only slow loses nothing. */
  private sendWhileRead(maxBytes: number): void {
    while (this.unsentBytes > maxBytes) {
      this.send()
      if (this.unsentBytes <= maxBytes || performance.now() - this.movedAtMs > STALL_MS) return
      Atomics.wait(neverSignalled, 0, 0, 1)
    }
  }

  /** Writes what the reader takes now, and comes back for the rest. */
  private send(): void {
    for (let bytes = this.unsent[0]; bytes !== undefined; bytes = this.unsent[0]) {
      const written = writeNow(this.stream, bytes)
      if (written === undefined) break
      this.movedAtMs = performance.now()
      this.unsentBytes -= written
      if (written < bytes.length) this.unsent[0] = bytes.subarray(written)
      else {
        this.unsent.shift()
        this.unsentBytes -= OVERHEAD_BYTES
      }
      if (this.droppedLines > 0 && this.unsentBytes <= MAX_UNSENT_BYTES / 2) {
        this.keep(Buffer.from(this.describeGap(this.droppedLines)))
        this.droppedLines = 0
      }
    }
    if (this.isSent) return
    this.retry ??= setTimeout(() => {
      this.retry = undefined
      this.send()
    }, RETRY_MS).unref()
  }
}

/** How many bytes are done with, or nothing if the write would have to wait. */
const writeNow = (stream: StandardStream, bytes: Buffer): number | undefined => {
  try {
    // Node has no public switch for this. Each time, since starting any child that shares a pipe makes it block again.
    Reflect.get(stream, "_handle")?.setBlocking?.(false)
    return writeSync(stream.fd, bytes)
  } catch (error) {
    // A reader that went away, or a full disk, is no reason to stop processing.
    return Predicate.hasProperty(error, "code") && error.code === "EAGAIN" ? undefined : bytes.length
  }
}

const countLines = (bytes: Buffer): number => {
  let lines = 0
  for (let at = bytes.indexOf("\n"); at >= 0; at = bytes.indexOf("\n", at + 1)) lines++
  return lines
}

const outputs = new Map<StandardStream, Output>()

export const outputOf = (stream: StandardStream): Output => {
  const output = outputs.get(stream) ?? new Output(stream)
  outputs.set(stream, output)
  return output
}

/** From now on, all that this process prints goes the way of its logs, a handler's `console.log` included. */
export const captureOutput = (): void => {
  for (const stream of [process.stdout, process.stderr]) {
    const output = outputOf(stream)
    stream.write = (chunk: string | Uint8Array, ...rest: ReadonlyArray<unknown>): boolean => {
      const encoding = typeof rest[0] === "string" && Buffer.isEncoding(rest[0]) ? rest[0] : "utf8"
      output.write(typeof chunk === "string" ? Buffer.from(chunk, encoding) : Buffer.from(chunk))
      const callback = rest.find(Predicate.isFunction)
      if (callback !== undefined) process.nextTick(callback)
      return true
    }
  }
}

/** Returns once the readers have taken all that was written. */
export const untilOutputSent: Effect.Effect<void> = Effect.gen(function* () {
  while (![...outputs.values()].every((output) => output.isSent)) yield* Effect.sleep(RETRY_MS)
})
