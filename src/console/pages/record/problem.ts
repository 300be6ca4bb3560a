import type { Reason } from "../../../record/outcome.ts"
import type { Path } from "../../../record/undecodable.ts"
import { shortLine } from "../../view/visible.ts"
import { showPath } from "./paths.ts"

/** What is wrong with a record or with an edit, and where. */
export interface Problem {
  readonly message: string
  readonly path?: Path | undefined
}

/** A failure at each of its places. A decoder's message starts with its place, and a refusal's is made to. */
export const problemsAt = (paths: ReadonlyArray<Path>, reason: Reason | undefined): ReadonlyArray<Problem> =>
  reason === undefined
    ? []
    : paths.map((path) => ({ path, message: reason.path ? reason.message : `${showPath(path)}: ${reason.message}` }))

/** Why text is not JSON. */
export const syntaxFault = (text: string): string | undefined => {
  try {
    JSON.parse(text)
    return undefined
  } catch (error) {
    return shortLine(error instanceof Error ? error.message : String(error), 160)
  }
}
