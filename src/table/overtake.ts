import { overlap } from "./footprint.ts"
import { type Group, spellingsOf } from "./group.ts"
import type { Key } from "./key.ts"
import { type Column, columnsNamed, type Table } from "./table.ts"
import { reachOf, type Write } from "./write.ts"

/** Whether a write may overtake another, whatever rows they have. It goes for all writes of their groups. */
export const areUnrelated = (write: Write, other: Write): boolean =>
  other.table !== write.table &&
  !overlap(reachOf(write), reachOf(other)) &&
  linksOf(other.table, write.table).length + linksOf(write.table, other.table).length === 0

/** Whether a write may go before an earlier group, into the group `joined`, with no effect on the result of either. */
export const canOvertake = (write: Write, group: Group, joined: Group): boolean => {
  const other = group.first
  if (other.table === write.table && !other.alone) return touchesOtherRows(write, group)
  if (overlap(reachOf(write), reachOf(other))) return false
  return (
    linksOf(other.table, write.table).every((link) => isNotAwaited(write, link, group, joined)) &&
    linksOf(write.table, other.table).every((link) => doesNotAwait(write, link, group))
  )
}

/** In one table, both must go by the same key, with different values, and no other unique key may tie them. */
const touchesOtherRows = (write: Write, group: Group): boolean => {
  const other = group.first
  const [key, otherKey] = [write, other].map((it) => (it.kind === "insert" ? undefined : it.key))
  const shared = key ?? otherKey
  if (shared === undefined || (otherKey ?? shared) !== shared || (inserts(write) && inserts(other))) return false
  if (group.keepOrder || (write.kind !== "insert" && write.keepOrder)) return false
  if (write.kind === "delete" && inserts(other) && !freesNothingFor(shared, group)) return false
  if (
    other.kind === "delete" &&
    inserts(write) &&
    !write.rows.every((row) => onlyTies(shared, (it) => row[it.position] === undefined))
  ) {
    return false
  }
  return spellingsOf(write, shared.columns).every((spelling) => group.holds(shared.columns, spelling) === false)
}

const freesNothingFor = (key: Key, group: Group): boolean => onlyTies(key, (column) => !group.assigned.has(column))

/** Whether rows with different values of `key` cannot clash in a unique key. Nor can ids that a sequence is to give. */
const onlyTies = ({ table, columns }: Key, isLeftOut: (column: Column) => boolean): boolean =>
  !table.hasOtherKeys &&
  table.keys.every(
    (unique) =>
      columns.every(({ liveName }) => unique.columns.includes(liveName)) ||
      table.serials.some((column) => unique.columns.includes(column.liveName) && isLeftOut(column))
  )

const inserts = ({ kind }: Write): boolean => kind === "insert" || kind === "upsert"

/** A foreign key. Without `columns`, a model lacks one of them, or their values cannot be compared here. */
interface Link {
  readonly columns?: { readonly child: ReadonlyArray<Column>; readonly parent: ReadonlyArray<Column> }
}

/** A parent may overtake children unless one of them names it, and would have been refused for want of it. */
const isNotAwaited = (parent: Write, { columns }: Link, children: Group, joined: Group): boolean => {
  if (!inserts(parent) || children.first.kind === "delete") return true
  if (columns === undefined) return false
  const { first } = children
  if (first.kind === "update") return !columns.child.some((column) => children.assigned.has(column))
  if (first.kind === "upsert" && !assignsOnlyOwn(first, columns.child)) return false
  // An earlier upsert of the same key has put that parent there already.
  const repeats = parent.kind === "upsert" && parent.key.columns.every((column) => columns.parent.includes(column))
  return spellingsOf(parent, columns.parent).every(
    (spelling) =>
      children.holds(columns.child, spelling) === false ||
      (repeats &&
        parent.key.columns.length === columns.parent.length &&
        joined.holds(columns.parent, spelling) === true)
  )
}

/** A child may overtake parents unless it names one of them. */
const doesNotAwait = (child: Write, { columns }: Link, parents: Group): boolean => {
  if (!inserts(parents.first) || child.kind === "delete") return true
  if (columns === undefined) return false
  if (child.kind === "update") return !child.set.some(({ column }) => columns.child.includes(column))
  if (child.kind === "upsert" && !assignsOnlyOwn(child, columns.child)) return false
  return spellingsOf(child, columns.child).every((spelling) => parents.holds(columns.parent, spelling) === false)
}

/** Whether an upsert's update can give these columns no other values than its row has. */
const assignsOnlyOwn = ({ computed }: Extract<Write, { kind: "upsert" }>, columns: ReadonlyArray<Column>): boolean =>
  !columns.some((column) => computed.includes(column))

const links = new WeakMap<Table, WeakMap<Table, ReadonlyArray<Link>>>()

const linksOf = (child: Table, parent: Table): ReadonlyArray<Link> => {
  const known = links.get(child)?.get(parent)
  if (known !== undefined) return known
  const found = child.foreignKeys
    .filter((foreignKey) => parent.family.includes(foreignKey.parent))
    .map((foreignKey): Link => {
      const [from, to] = [columnsNamed(child, foreignKey.columns), columnsNamed(parent, foreignKey.parentColumns)]
      const comparable = from !== undefined && to?.every((column, i) => kindOf(column) === kindOf(from[i]))
      return comparable ? { columns: { child: from, parent: to ?? [] } } : {}
    })
  links.set(child, (links.get(child) ?? new WeakMap()).set(parent, found))
  return found
}

/** Types of one kind spell equal values alike. */
const kindOf = (column: Column | undefined): string | undefined =>
  column?.base.name.replace(/^int\d$/, "numeric").replace(/^varchar$/, "text")
