/** A migration, as far as its place in the history goes. */
export interface Revision {
  readonly id: string
  readonly parents: ReadonlyArray<string>
}

/** The migrations that are nobody's parent. */
export const heads = <R extends Revision>(revisions: ReadonlyArray<R>): ReadonlyArray<R> => {
  const parents = new Set(revisions.flatMap((revision) => revision.parents))
  return inOrder(revisions).filter(({ id }) => !parents.has(id))
}

/** Parents first, and otherwise by id. A parent that is not among them is ignored; a cycle is left out. */
export const inOrder = <R extends Revision>(revisions: ReadonlyArray<R>): ReadonlyArray<R> => {
  const waiting = new Map(revisions.toSorted((a, b) => (a.id < b.id ? -1 : 1)).map((it) => [it.id, it]))
  const ordered: Array<R> = []
  for (;;) {
    const next = [...waiting.values()].find(({ parents }) => !parents.some((parent) => waiting.has(parent)))
    if (next === undefined) return ordered
    waiting.delete(next.id)
    ordered.push(next)
  }
}

/** These ids, and those of all that builds on them. */
export const withDescendants = (revisions: ReadonlyArray<Revision>, ids: Iterable<string>): ReadonlySet<string> => {
  const found = new Set(ids)
  for (const parent of found) for (const { id, parents } of revisions) if (parents.includes(parent)) found.add(id)
  return found
}

/** This id, and those of all that it builds on. */
export const withAncestors = (revisions: ReadonlyArray<Revision>, id: string): ReadonlySet<string> => {
  const found = new Set([id])
  for (const child of found)
    for (const parent of revisions.find((it) => it.id === child)?.parents ?? []) found.add(parent)
  return found
}

/** Says why these files make no history, if they do not: a shared id, an unknown parent or a cycle. */
export const explainGraph = (files: ReadonlyArray<Revision & { readonly path: string }>): string | undefined => {
  const paths = new Map<string, string>()
  for (const { id, path } of files) {
    if (paths.has(id)) return `${paths.get(id)} and ${path} both have the id ${id}. Give the newer one another id`
    paths.set(id, path)
  }
  for (const { parents, path } of files) {
    const unknown = parents.find((parent) => !paths.has(parent))
    if (unknown !== undefined)
      return `${path}: its parent ${unknown} is not in that folder. Restore that migration, or correct "parents"`
  }
  const cycle = files.filter(({ id, parents }) => parents.some((parent) => withAncestors(files, parent).has(id)))
  if (cycle.length === 0) return undefined
  return `The parents of these migrations form a cycle: ${cycle.map(({ path }) => path).join(", ")}. Correct "parents"`
}
