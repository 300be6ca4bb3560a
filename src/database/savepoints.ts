import { type SavepointCommand, tooDeep } from "./control.ts"

/** The savepoints that one attempt's own code has set, each with a `Mark` of what the attempt held in memory then. */
export class Savepoints<Mark> {
  /** How many it has set, released ones included. */
  count = 0
  private readonly open: Array<{ readonly name: string; readonly mark: Mark }> = []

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
