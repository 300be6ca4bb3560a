import { type SavepointCommand, tooDeep } from "./control.ts"

/** How many of each a run had when it set a savepoint. */
interface Mark {
  readonly steps: number
  readonly followUps: number
  readonly lazies: number
}

/** The savepoints that one run's own code has set. */
export class Savepoints {
  /** How many it has set, released ones included. */
  count = 0
  private readonly open: Array<{ readonly name: string; readonly mark: Mark }> = []

  get anyOpen(): boolean {
    return this.open.length > 0
  }

  /** Throws `TooDeepInTransactions` for a savepoint that may be a neighbour's. */
  check({ action, name }: SavepointCommand): void {
    if (action === "set" || this.open.some((it) => it.name === name)) return
    throw tooDeep(`${action} ${name}`, "This code did not set that savepoint")
  }

  set(name: string, mark: Mark): void {
    this.count++
    this.open.push({ name, mark })
  }

  /** Forgets the latest savepoint of this name, and all after it. */
  release(name: string): undefined {
    this.open.splice(this.indexOf(name))
  }

  /** Forgets the savepoints after the latest of this name, and gives its mark. */
  rollBack(name: string): Mark | undefined {
    this.open.splice(this.indexOf(name) + 1)
    return this.open.at(-1)?.mark
  }

  private indexOf(name: string): number {
    return this.open.findLastIndex((it) => it.name === name)
  }
}
