/** The known name that `name` is most likely a slip for, if any is close. */
export const nearest = (name: string, known: ReadonlyArray<string>): string | undefined => {
  const written = name.toLowerCase()
  const isPart = (part: string, whole: string): boolean => part.length >= 3 && whole.includes(part)
  return known
    .map((candidate) => ({ candidate, edits: editDistance(written, candidate) }))
    .filter(
      ({ candidate, edits }) =>
        edits <= candidate.length / 2 || isPart(written, candidate) || isPart(candidate, written)
    )
    .sort((a, b) => a.edits - b.edits)[0]?.candidate
}

const editDistance = (from: string, to: string): number => {
  let row = Array.from(to, (_, index) => index + 1)
  let distance = to.length
  for (const [line, character] of Array.from(from).entries()) {
    let diagonal = line
    distance = line + 1
    row = row.map((above, column) => {
      distance = Math.min(above + 1, distance + 1, diagonal + (character === to[column] ? 0 : 1))
      diagonal = above
      return distance
    })
  }
  return distance
}
