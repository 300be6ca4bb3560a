import type * as Either from "effect/Either"
import type { Content } from "../../core/html.ts"
import type { Problem } from "./problem.ts"

/** What was typed, by the name of its control, with LF for line ends. A control that is not here was left alone. */
export type Typed = ReadonlyMap<string, string>

/** One way to edit a record: its form, or its raw text. */
export interface Sheet {
  /** What each control holds at first, by its name. */
  readonly shown: ReadonlyMap<string, string>
  readonly show: (typed: Typed, problems: ReadonlyArray<Problem>) => Content
  readonly read: (typed: Typed) => Either.Either<Buffer, ReadonlyArray<Problem>>
}
