/** Handlers and tests load with no type check, and a misspelled `group` or `conflicts` must not pass in silence. */
export const checkNames = (caller: string, options: object, names: ReadonlyArray<string>): void => {
  const unknown = Object.keys(options).find((name) => !names.includes(name))
  if (unknown !== undefined) throw new TypeError(`${caller} has no option \`${unknown}\`. It has: ${names.join(", ")}`)
}

export const checkCount = (name: string, value: number | undefined, least: number): void => {
  if (value === undefined || (Number.isSafeInteger(value) && value >= least)) return
  throw new TypeError(`\`${name}\` must be a whole number, ${least} or more`)
}
