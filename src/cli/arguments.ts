// main.ts runs this before the parser is loaded, so it imports nothing.

const TAKES_A_VALUE = new Set(["-c", "--config", "--log-level", "--completions"])

/** Parts Millrace's own flags from the command and all that follows it. */
export const splitArguments = (
  args: ReadonlyArray<string>
): { readonly flags: ReadonlyArray<string>; readonly words: ReadonlyArray<string> } => {
  let at = 0
  while (args[at]?.startsWith("-")) at += TAKES_A_VALUE.has(args[at] ?? "") ? 2 : 1
  return { flags: args.slice(0, at), words: args.slice(at) }
}

export const isHelpFlag = (arg: string | undefined): boolean => arg === "--help" || arg === "-h"

/** The command whose help is all that the arguments ask for, or "" for Millrace's own. */
export const helpTopic = (args: ReadonlyArray<string>): string | undefined => {
  const { flags, words } = splitArguments(args)
  if (words.length === 0) return flags.some(isHelpFlag) ? "" : undefined
  return words.length === 2 && words[0] !== "" && isHelpFlag(words[1]) ? words[0] : undefined
}
