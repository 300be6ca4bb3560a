import { patternOf, type ReasonPattern } from "./pattern.ts"
import type { Excerpt, Place } from "./place.ts"
import { parseReason } from "./reason.ts"

/** What dead letters with identical bytes share. */
export interface Summary {
  readonly digest: string
  readonly sizeBytes: number
  /** The first bytes, as Latin-1: a string takes far less memory than a Buffer. */
  readonly start: string
  /** The payload to search, in lower case. `isCut` if that is only its start. */
  readonly text: string
  readonly isCut: boolean
  pattern: ReasonPattern
  message: string
  /** The reason to search, in lower case. */
  reasonText: string
  time: string | undefined
  copies: number
}

/** One entry of the list. */
export interface Letter {
  /** Rises in the order in which we first saw them, and is never used again. */
  readonly serial: number
  readonly summary: Summary
  /** The reason's time when we first saw it. */
  readonly time: string | undefined
}

export interface Limits {
  readonly maxLetters: number
  /** Of text to search. Past it, each further dead letter keeps only a few hundred characters. */
  readonly maxChars: number
}

const START_BYTES = 256
const MAX_HEAD_BYTES = 2 ** 20
const PROBES = 32
const MAX_PROBE_BYTES = 2 ** 16

// V8 keeps the whole of a string alive for the sake of a slice.
const detach = (text: string): string => Buffer.from(text).toString()

/** Up to `maxBytes`, without ending inside a UTF-8 character. */
const startOf = (head: Buffer, maxBytes: number): string => {
  let end = Math.min(head.length, maxBytes)
  while (end > maxBytes - 3 && ((head[end] ?? 0) & 0xc0) === 0x80) end -= 1
  return head.toString("latin1", 0, end)
}

/** The newest part of a list of dead letters, in memory and in the list's order. It does no I/O. */
export class Mirror {
  /** Oldest first. */
  letters: Array<Letter> = []
  /** How many older dead letters are left out. */
  skipped = 0
  /** From the clock, so that a serial from before a restart names no other dead letter. */
  readonly firstSerial: number = Date.now() * 1000
  lastSerial: number = this.firstSerial
  private readonly summaries = new Map<string, Summary>()
  private chars = 0
  private readonly limits: Limits

  constructor(limits: Limits) {
    this.limits = limits
  }

  placeOf(index: number): Place {
    return [this.skipped + index + 1, this.letters[index]?.summary.digest ?? ""]
  }

  /** Each payload's share of the memory, in a list of this length. */
  headBytes(length: number): number {
    const { maxChars, maxLetters } = this.limits
    const share = this.chars > maxChars ? 0 : Math.floor(maxChars / Math.min(length + 1, maxLetters))
    return Math.max(START_BYTES + 1, Math.min(share, MAX_HEAD_BYTES))
  }

  /** Ascending indexes spread below `end`. A removal shifts all that is newer, so the next of them shows it. */
  probesBelow(end: number, also: number): Array<number> {
    const spread = Array.from({ length: PROBES }, (_, i) => Math.floor((end * i) / PROBES))
    const cheap = [...spread, also].filter((i) => (this.letters[i]?.summary.sizeBytes ?? 0) <= MAX_PROBE_BYTES)
    return [...new Set([...cheap, end - 1])].filter((i) => i >= 0 && i < end).sort((a, b) => a - b)
  }

  /** Moves the window to the newest of a list of this length. True if it moved. */
  fit(length: number): boolean {
    const wanted = Math.max(0, length - this.limits.maxLetters)
    const isRoomy = wanted === 0 || length - this.skipped < this.limits.maxLetters / 2
    if (wanted === this.skipped || (wanted < this.skipped && !isRoomy)) return false
    for (const letter of this.letters.splice(0, Math.max(0, wanted - this.skipped))) this.release(letter)
    this.skipped = wanted
    return true
  }

  /**
   * Makes the letters from index `from` agree with what was read there, and says whether any that we had were gone or
   * moved. Those still there keep their serials. From index `pushedFrom`, workers may have put a twin in one's place.
   */
  merge(from: number, excerpts: ReadonlyArray<Excerpt>, isEnd: boolean, pushedFrom: number): boolean {
    const old = this.letters
    const merged: Array<Letter> = []
    const gone: Array<Letter> = []
    let next = from
    let moved = false
    const skipTo = (end: number): void => {
      for (const letter of old.slice(next, end)) gone.push(letter)
      next = end
    }
    for (const excerpt of excerpts) {
      const known = this.summaries.get(excerpt.digest)
      const summary = known ?? this.summarize(excerpt)
      if (known) {
        this.explain(known, excerpt.reason)
        let found = next
        while (found < old.length && old[found]?.summary !== known) found += 1
        skipTo(found)
      }
      const match = known && old[next]
      if (match && (from + merged.length < pushedFrom || match.time === summary.time)) {
        merged.push(match)
        next += 1
      } else {
        moved ||= next < old.length
        summary.copies += 1
        merged.push({ serial: ++this.lastSerial, summary, time: summary.time })
      }
    }
    if (isEnd) skipTo(old.length)
    old.splice(from, next - from, ...merged)
    for (const letter of gone) this.release(letter)
    return moved || gone.length > 0
  }

  /** Forgets the letters at these ascending indexes. */
  remove(indexes: ReadonlyArray<number>): void {
    const { letters } = this
    let [kept, removed] = [indexes[0] ?? letters.length, 0]
    for (let index = kept; index < letters.length; index++) {
      const letter = letters[index]
      if (letter === undefined) break
      if (index === indexes[removed]) {
        removed += 1
        this.release(letter)
      } else letters[kept++] = letter
    }
    letters.length = kept
  }

  /** Gives new serials to those at these indexes that have twins, so that their old ones name nothing. */
  renumberTwins(indexes: ReadonlyArray<number>): void {
    for (const index of indexes) {
      const letter = this.letters[index]
      if (letter && letter.summary.copies > 1) this.letters[index] = { ...letter, serial: ++this.lastSerial }
    }
  }

  private summarize({ digest, sizeBytes, head, reason }: Excerpt): Summary {
    const summary: Summary = {
      digest: detach(digest),
      sizeBytes,
      start: startOf(head, START_BYTES),
      text: head.toString().toLowerCase(),
      isCut: head.length < sizeBytes,
      pattern: NO_REASON,
      message: NO_REASON.message,
      reasonText: "",
      time: undefined,
      copies: 0
    }
    this.chars += summary.text.length
    this.explain(summary, reason)
    this.summaries.set(summary.digest, summary)
    return summary
  }

  private explain(summary: Summary, stored: string): void {
    const reason = parseReason(stored)
    const { message } = reason ?? NO_REASON
    if (summary.reasonText !== "" && summary.time === reason?.time && summary.message === message) return
    const pattern = patternOf(reason)
    const detail = this.chars > this.limits.maxChars ? "" : reason?.detail
    const reasonText = [pattern.kind, reason?.sqlstate, message, detail].join("\n").toLowerCase()
    this.chars += reasonText.length - summary.reasonText.length
    Object.assign(summary, { pattern, message, reasonText, time: reason?.time })
  }

  private release({ summary }: Letter): void {
    summary.copies -= 1
    if (summary.copies > 0) return
    this.summaries.delete(summary.digest)
    this.chars -= summary.text.length + summary.reasonText.length
  }
}

const NO_REASON = patternOf(undefined)
