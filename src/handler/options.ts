import * as Effect from "effect/Effect"

/** Handlers and tests load with no type check, and a misspelled `group` or `conflicts` must not pass in silence. */
export const checkNames = (caller: string, options: object, names: ReadonlyArray<string>): void => {
  const unknown = Object.keys(options).find((name) => !names.includes(name))
  if (unknown !== undefined) throw new TypeError(`${caller} has no option \`${unknown}\`. It has: ${names.join(", ")}`)
}

export const checkCount = (name: string, value: number | undefined, least: number): void => {
  if (value === undefined || (Number.isSafeInteger(value) && value >= least)) return
  throw new TypeError(`\`${name}\` must be a whole number, ${least} or more`)
}

/** For a call that takes no options. Gives the caller's name. */
export const refuseOptions = (caller: string, [extra]: ReadonlyArray<unknown>): string => {
  if (typeof extra !== "object" || extra === null) return caller
  throw new TypeError(`${caller} has no option \`${Object.keys(extra)[0] ?? ""}\`, nor any other`)
}

const warned = new Set<string>()

/** For calls that have always taken any option, and so cannot refuse one now. A process warns of each name once. */
export const warnOfUnknown = <A, E, R>(
  caller: string,
  options: object | undefined,
  names: ReadonlyArray<string>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  for (const name in options) {
    if (names.includes(name)) continue
    const warning = `${caller} has no option \`${name}\`, and ignores it. It has: ${names.join(", ") || "none"}`
    if (warned.has(warning)) continue
    const warn = Effect.suspend(() => {
      if (warned.has(warning)) return Effect.void
      warned.add(warning)
      return Effect.logWarning(warning)
    })
    effect = Effect.zipRight(warn, effect)
  }
  return effect
}
