/** A pseudo-random 32-bit number that depends on the index alone, so that every run sees the same records. */
export const scatter = (index: number): number => {
  const once = Math.imul(index + 1, 0x9e3779b1)
  const twice = Math.imul(once ^ (once >>> 15), 0x85ebca6b)
  const thrice = Math.imul(twice ^ (twice >>> 13), 0xc2b2ae35)
  return (thrice ^ (thrice >>> 16)) >>> 0
}

/** Picks that share of all indexes, whatever `scatter` gives for them. */
export const isAmong = (percent: number, index: number): boolean => scatter(scatter(index)) % 100 < percent

/** Gives pseudo-random whole numbers below a bound, the same ones each time for the same index. */
export const drawsFor = (index: number): ((bound: number) => number) => {
  let state = scatter(index)
  return (bound) => {
    state = scatter(state)
    return state % bound
  }
}

export const oneOf = <Choice>(draw: (bound: number) => number, choices: ReadonlyArray<Choice>): Choice =>
  // The index is below the length.
  choices[draw(choices.length)] as Choice
