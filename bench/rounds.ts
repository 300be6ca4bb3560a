export const defaultRounds = 5

/** Every contender's turn in every round. Every other round runs backwards, so that drift favours nobody. */
export const turns = <Contender>(
  contenders: ReadonlyArray<Contender>,
  rounds: number = defaultRounds
): Array<readonly [round: number, contender: Contender]> =>
  Array.from({ length: rounds }, (_, index) =>
    (index % 2 === 0 ? contenders : contenders.toReversed()).map((contender) => [index + 1, contender] as const)
  ).flat()
