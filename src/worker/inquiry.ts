import { type Failure, makeReason } from "../batch/failure.ts"
import type { Range, Search } from "./messages.ts"

/** Once may be the machine, or an operator. */
const STRIKES = 3

/** How a process ended before its claim was done. */
export interface Death {
  readonly cause: string
  /** The records whose transaction was running, if any was. */
  readonly range: Range | undefined
  /** The record whose run began last. */
  readonly lastRun: number | undefined
  /** From when it was ready, or began that transaction after waiting, to its last sign of life. */
  readonly afterMs: number
}

/** The record that was alone in its transaction at the last deaths. */
interface Accused {
  readonly index: number
  readonly cause: string
  readonly strikes: number
  /** It has brought down a process that had lived through other records. */
  readonly proven: boolean
}

/** What the deaths of an isolated claim's processes have shown so far. */
export class Inquiry {
  readonly verdicts: Map<number, Failure> = new Map()
  search: Search | undefined
  accused: Accused | undefined
  /** How long a process must live without the accused record, to show that it can. */
  lingerMs = 500
  /** The deaths since one last narrowed the search. */
  private fruitless = 0
  private last: Death | undefined
  /** A way of dying that an operator has said is the records' fault. */
  private overruled: string | undefined

  /** The last death's cause, if the deaths go on and no record can be blamed. */
  get impasse(): string | undefined {
    return this.fruitless >= STRIKES && !this.accused?.proven ? this.last?.cause : undefined
  }

  /** Whether the next process is to try another record first. Only every other one is: that record may be bad too. */
  get needsWitness(): boolean {
    return this.accused?.proven === false && this.last?.range !== undefined
  }

  note(death: Death): void {
    const { range, cause } = death
    this.last = death
    this.fruitless++
    if (range === undefined) return
    this.lingerMs = Math.max(500, 2 * death.afterMs, range.first === this.accused?.index ? this.lingerMs : 0)
    if (range.limit - range.first > 1) {
      this.narrowTo(range, death.lastRun)
      return
    }
    const before = this.accused?.index === range.first ? this.accused : undefined
    if (before === undefined) this.fruitless = 1
    const proven = range.livesWithout || before?.proven === true
    this.accused = { index: range.first, cause, strikes: (before?.strikes ?? 0) + 1, proven }
    this.search = { end: range.limit, suspect: range.first }
    if ((proven && this.accused.strikes >= STRIKES) || cause === this.overruled) this.blame()
  }

  /** Blames the accused record, and any later one of the claim that ends its process in the same way. */
  overrule(): void {
    this.overruled = this.accused?.cause
    this.blame()
  }

  private blame(): void {
    if (this.accused === undefined) return
    const { index, cause, strikes } = this.accused
    const reason = makeReason("crash", `The record brings its process down: ${cause}`, { attempts: strikes })
    this.verdicts.set(index, { reason, unclear: false })
    this.accused = this.search = undefined
    this.fruitless = 0
  }

  /** The last record to start is the one that loops or exits, but not the one whose timer threw. So it gets one try. */
  private narrowTo({ first, limit }: Range, lastRun: number | undefined): void {
    const isNew = this.search === undefined || first >= this.search.end
    this.search = { end: limit, suspect: isNew && lastRun !== undefined && lastRun < limit ? lastRun : undefined }
    this.accused = undefined
    this.fruitless = 0
  }
}
