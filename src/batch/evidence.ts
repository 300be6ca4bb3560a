import type { Executed } from "../postgres/connection.ts"
import { ANY_WRITE, marksReached } from "./marks.ts"

/** A failure that one record met, and that perhaps every record would meet. */
export interface Suspicion {
  /** The same for like failures. */
  readonly signature: string
  /** What is wrong and how to mend it, if it is no record's fault. */
  readonly cause: string
  /** What a witness must have reached. Without it, only an operator can blame the record. */
  readonly mark: string | undefined
  /**
   * What can bring the fault about.
   * - `schema`: only a change that a transaction's locks keep out, so a witness in the same one may come earlier.
   * - `use`: the very records that got through, as when a sequence runs out.
   */
  readonly arisesBy?: "schema" | "use"
  /** The statement is about no table, and few records may run it at all. */
  readonly isAside?: boolean
}

export interface Suspect {
  readonly _tag: "Suspect"
  readonly index: number
  readonly suspicion: Suspicion
  /** By `performance.now`. */
  readonly failedAtMs: number
  /** It waited for something else than the database, so running it again may repeat a call. */
  readonly calledOut: boolean
}

/** Records that got through. */
export interface Witnesses {
  readonly _tag: "Witnesses"
  /** How many reached each mark. */
  readonly reached: () => ReadonlyMap<string, number>
}

export type Sighting = Suspect | Witnesses

/** The marks are worked out only if somebody asks. */
export const witnessesOf = (executed: ReadonlyArray<Executed>, records: number): Witnesses => {
  let reached: ReadonlyMap<string, number> | undefined
  return { _tag: "Witnesses", reached: () => (reached ??= marksReached(executed, records)) }
}

/** All that these witnesses reached. */
export const allReached = (sightings: ReadonlyArray<Sighting>): Map<string, number> => {
  const all = new Map<string, number>()
  for (const sighting of sightings) {
    if (sighting._tag === "Suspect") continue
    for (const [mark, records] of sighting.reached()) all.set(mark, (all.get(mark) ?? 0) + records)
  }
  return all
}

/** The most witnesses that any number of failures call for. */
export const MAX_WITNESSES = 12

/** Up to this many failures of a statement that is about no table, any write is a witness. */
const FEW_FAILURES = 3

/** The evidence for and against one suspicion, in the order of the queue, from its first suspect on. */
export class Evidence {
  private failures = 0
  /** For each failure, the witnesses that followed it directly. Only the latest are kept. */
  private readonly runs: Array<number> = []
  private writers = 0

  constructor(private readonly suspicion: Suspicion) {}

  add(sighting: Sighting, maxWitnesses = Number.POSITIVE_INFINITY): void {
    const { signature, mark } = this.suspicion
    if (sighting._tag === "Suspect") {
      if (sighting.suspicion.signature !== signature) return
      this.failures++
      if (this.runs.push(0) > 256) this.runs.shift()
    } else if (mark !== undefined && this.failures > 0) {
      const reached = sighting.reached()
      this.runs.push((this.runs.pop() ?? 0) + Math.min(maxWitnesses, reached.get(mark) ?? 0))
      this.writers += reached.get(ANY_WRITE) ?? 0
    }
  }

  /** Whether many records have failed, and none has got through. */
  get isUnanimous(): boolean {
    return this.witnessesNeeded > 1 && this.runs.every((run) => run === 0)
  }

  /** One witness answers up to 9 failures, and two up to 36. So a straggler among thousands answers nothing. */
  get witnessesNeeded(): number {
    return Math.min(MAX_WITNESSES, Math.ceil(Math.sqrt(this.failures) / 3))
  }

  /** Whether, from some point to the latest sighting, enough records got through, and one in three at the least. */
  blamesRecords(atLeast = 1): boolean {
    if (this.suspicion.isAside && this.failures <= FEW_FAILURES && this.writers >= atLeast) return true
    const needed = Math.max(atLeast, this.witnessesNeeded)
    let witnesses = 0
    return this.runs.toReversed().some((run, laterFailures) => {
      witnesses += run
      return witnesses >= needed && 2 * witnesses >= laterFailures
    })
  }
}
