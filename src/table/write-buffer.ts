import { overlap, type Tables } from "./footprint.ts"
import { Group } from "./group.ts"
import { areUnrelated, canOvertake } from "./overtake.ts"
import type { Column } from "./table.ts"
import { reachOf, type Write } from "./write.ts"

/** How many groups a write looks back over, so that a buffer of many small groups stays linear. */
const MAX_OVERTAKEN = 32

/** Writes on their way to the server, in as few groups as give the same result as sending them one by one. */
export class WriteBuffer {
  private groups: Array<Group> = []
  /** What `relatedAfter` has found among the first so many groups. */
  private readonly related = new Map<Group, { groups: Array<Group>; upTo: number }>()

  add(write: Write, owner: number): void {
    const group = write.alone ? undefined : this.groupFor(write)
    if (group === undefined) this.groups.push(new Group(write, owner))
    else group.add(write, owner)
  }

  /** Whether a read of these tables could see a write that is still here. */
  touches(tables: Tables): boolean {
    return this.groups.some(({ first }) => overlap(reachOf(first), tables))
  }

  /** Whether a row that is still here is to get this column's next id. */
  leavesToSequence(column: Column): boolean {
    return this.groups.some(({ unassigned }) => unassigned.has(column))
  }

  /** Takes out the groups that touch these tables, and the earlier ones that those must not overtake. */
  take(tables: Tables): ReadonlyArray<Group> {
    this.related.clear()
    if (tables === "all") return this.groups.splice(0)
    const taken: Array<Group> = []
    const left: Array<Group> = []
    for (const group of this.groups.toReversed()) {
      const reach = reachOf(group.first)
      const needed = overlap(reach, tables) || taken.some(({ first }) => isLinked(first, group.first))
      ;(needed ? taken : left).push(group)
    }
    this.groups = left.reverse()
    return taken.reverse()
  }

  /** Joining an earlier group overtakes every group after it, so none of those may be able to tell. */
  private groupFor(write: Write): Group | undefined {
    const { groups } = this
    const last = groups[groups.length - 1]
    if (last?.takes(write)) return last
    for (let at = groups.length - 2; at >= Math.max(0, groups.length - MAX_OVERTAKEN - 1); at--) {
      const joined = groups[at]
      if (joined === undefined || !joined.takes(write)) continue
      for (const group of this.relatedAfter(joined, at)) if (!canOvertake(write, group, joined)) return undefined
      return joined
    }
    return undefined
  }

  /** The later groups that a write of this one may have to wait for. With many tables, most are unrelated. */
  private relatedAfter(group: Group, at: number): ReadonlyArray<Group> {
    let known = this.related.get(group)
    if (known === undefined) {
      known = { groups: [], upTo: at + 1 }
      this.related.set(group, known)
    }
    for (; known.upTo < this.groups.length; known.upTo++) {
      const later = this.groups[known.upTo]
      if (later !== undefined && !areUnrelated(group.first, later.first)) known.groups.push(later)
    }
    return known.groups
  }
}

const isLinked = (a: Write, b: Write): boolean => a.alone || b.alone || overlap(a.table.dependents, b.table.dependents)
